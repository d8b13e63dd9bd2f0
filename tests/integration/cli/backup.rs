//! `larder backup`.

use std::fs;

use serde_json::json;

use super::{assert_fails, json_of, local, printed};
use crate::console::{Console, PASSWORD, add_person, audited, column, setting};
use crate::support::{Larder, Reply};

#[test]
fn a_restore_undoes_later_changes_and_tenants_that_stay_keep_their_items() {
    let larder = Larder::start();
    let (api, run) = (larder.api(), |arguments| printed(&mut local(&larder, arguments)));
    let (shop, gone) = (larder.tenant("shop"), larder.tenant("gone"));
    add_person(&api, "olga", "owner", &["gone"]);
    api.patch("/api/v1/config", json!({ "limits.script_time": "3s" })).success();
    let before = run("export");
    run("backup create console.db");
    assert_fails(&mut local(&larder, "backup create console.db"), "--force");

    let mut client = larder.login(&shop);
    client.call(&["SET", "k", "v"]);
    run("tenant delete gone");
    run("tenant update shop --weight 4");
    let later = larder.tenant("later");
    api.patch("/api/v1/config", json!({ "limits.script_time": "4s" })).success();
    let (session, changed) = (api.log_in("olga", PASSWORD), run("export"));
    assert_eq!(
        run("backup restore console.db --dry-run"),
        "Would restore 3 tenants, 2 console logins and 1 API token.\n\
         These would lose their items: later.\n\
         Saved settings that change: limits.script_time.\n"
    );
    assert_eq!(run("export"), changed);
    assert_eq!(setting(&api, "limits.script_time", &["value"]), json!(["4s"]));

    for _ in 0..2 {
        run("backup restore console.db");
        assert_eq!(run("export"), before);
        assert_eq!(client.call(&["GET", "k"]), Reply::bulk("v"));
    }
    larder.login(&gone);
    assert!(larder.connect().call(&["AUTH", &later]).error().starts_with("WRONGPASS"));
    assert_eq!(setting(&api, "limits.script_time", &["value"]), json!(["3s"]));
    assert_eq!(session.get("/api/v1/session").status, 401);
    let owned = api.log_in("olga", PASSWORD).get("/api/v1/tenants").success();
    assert_eq!(column(&owned, "name"), ["gone"]);
    assert_eq!(audited(&api, "tenant=later").len(), 2);
}

#[test]
fn on_another_server_no_tenant_inherits_the_items_or_snapshots_of_one_with_its_number() {
    let (larder, mut far) = (Larder::start(), Larder::start());
    let token = larder.tenant("shop");
    printed(&mut local(&larder, "backup create console.db"));
    far.login(&far.tenant("shop")).call(&["SET", "private", "v"]);
    printed(&mut local(&far, "snapshot take shop private"));

    let restored = json_of(local(&far, "backup restore").arg(larder.scratch().join("console.db")));
    assert_eq!(restored["emptied"], json!(["default", "shop"]));
    for _ in 0..2 {
        assert_eq!(far.login(&token).call(&["DBSIZE"]), Reply::Integer(0));
        assert!(!printed(&mut local(&far, "snapshot list shop")).contains("private"));
        assert_eq!(far.api().with_token(larder.api().token.as_deref()).get("/metrics").status, 401);
        far.stop();
        far.up();
    }
}

#[test]
fn settings_that_would_stop_this_host_are_left_out_of_a_restore() {
    let Console { api, larder, .. } = &Console::start();
    // The flag of that server hides the value, so it is not checked there.
    api.patch("/api/v1/config", json!({ "cache.memory": "60TiB" })).success();
    printed(&mut local(larder, "tenant create shop"));
    printed(&mut local(larder, "backup create console.db"));

    let mut far = Larder::prepare(&[]);
    far.unset("cache.memory");
    let far = Console::start_in(far);
    let told =
        printed(local(&far.larder, "backup restore").arg(larder.scratch().join("console.db")));
    assert!(told.contains("are left out: cache.memory: this host has only"), "{told}");
    assert_eq!(setting(&far.api, "cache.memory", &["saved"]), json!([null]));
    far.api.get("/api/v1/tenants/shop").success();
}

#[test]
fn a_file_that_is_no_sound_backup_changes_nothing() {
    let Console { api, larder, .. } = &Console::start();
    printed(&mut local(larder, "tenant create quince"));
    let (sound, before) = (api.get("/api/v1/backup").bytes.0, api.get("/api/v1/export").body);
    let mut renamed = sound.clone();
    while let Some(at) = renamed.windows(6).position(|word| word == b"quince") {
        renamed[at..at + 6].copy_from_slice(b"qu/../");
    }
    let mut scribbled = sound.clone();
    scribbled[sound.len() / 2..].fill(0x55);
    let history = fs::read(larder.dir.join("console/history.db")).unwrap();
    let half = &sound[..sound.len() / 2];
    for bytes in [b"", before.as_bytes(), half, &scribbled, &renamed, &history] {
        fs::write(larder.scratch().join("bad.db"), bytes).unwrap();
        assert_fails(&mut local(larder, "backup restore bad.db"), "not a file from `larder backup");
        assert_eq!(api.get("/api/v1/export").body, before);
    }
    api.send("POST", "/api/v1/restore", &sound).unwrap().success();
    assert!(!larder.dir.join("console/backup.tmp").exists());
}
