//! `/connection`, from which the pages make their snippets.

use std::fs;

use serde_json::json;

use super::{Console, problem};
use crate::support::Larder;

const CONNECTION: &str = "/api/v1/connection";

#[test]
fn it_names_the_listeners_and_the_ca_and_only_an_admin_learns_a_path() {
    let Console { mut api, larder, process: _process, others: _others } =
        Console::start_in(Larder::prepare(&["listen.memcache=off"]));
    let mut expected = json!({
        "resp": larder.resp_address(),
        "memcache": null,
        "ca_certificate": fs::read_to_string(larder.ca_path()).unwrap(),
        "ca_file": larder.ca_path(),
    });
    assert_eq!(api.get(CONNECTION).success(), expected);

    let viewer = api.post("/api/v1/api-tokens", json!({ "label": "v", "role": "viewer" }));
    api.token = viewer.success()["token"].as_str().map(Into::into);
    expected["ca_file"].take();
    assert_eq!(api.get(CONNECTION).success(), expected);

    fs::remove_file(larder.ca_path()).unwrap();
    assert!(problem(api.get(CONNECTION), 503, None).contains("cannot read tls/ca.crt"));
}
