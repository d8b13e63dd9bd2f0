use serde_json::json;

use super::{SHOP, api_as, open_shop, owner_of};
use crate::console::problem;
use crate::support::Larder;

const FEED: &str = "/api/v1/feed";

#[test]
fn a_feed_follows_the_cache_until_its_login_its_tenant_or_the_console_ends() {
    let mut larder = Larder::start_with(&["shutdown.drain_timeout=10m"]);
    let (api, mut client) = (larder.api(), open_shop(&larder, json!({})));
    let (owner, id) = api_as(&larder, owner_of("shop"));
    let mut of_server = api.events(FEED);
    let mut of_shop = api.events(&format!("{SHOP}/feed"));
    let mut of_owner = owner.events(FEED);
    assert_eq!(of_server.next().unwrap()["tenants"], 2);
    assert_eq!(of_owner.next().unwrap()["tenants"], 1);
    assert!(of_shop.any(|event| event["now"]["items"] == 0));

    client.call(&["SET", "k", "v"]);
    for feed in [&mut of_server, &mut of_shop, &mut of_owner] {
        assert!(feed.any(|event| event["now"]["items"] == 1));
    }

    let others: Vec<_> = (1..32).map(|_| owner.events(FEED)).collect();
    assert!(problem(owner.get(FEED), 429, None).contains("32 feeds"));
    drop(others);

    // A feed that went on would fail these reads, when the client's patience ends.
    api.delete(&format!("/api/v1/api-tokens/{id}")).success();
    of_owner.for_each(drop);
    api.delete(SHOP).success();
    of_shop.for_each(drop);
    drop(client);
    larder.stop();
    assert_eq!(of_server.last().unwrap()["tenants"], 1);
}
