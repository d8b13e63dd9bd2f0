//! Files that earlier versions wrote. `console/fixtures/README.md` lists them.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Console, PASSWORD, TENANTS, column, setting};
use crate::support::{Api, Larder, Program, Reply};

const ADMIN_PASSWORD: &str = "u49tpb7idcq55y95xiwn24cz";
const DEFAULT_TOKEN: &str = "lrd_ab0d1d678b35_YiIyswoe9Kcm20kzxav9eHBroLyWR5flBKNWfdRD8nQ";
const SHOP_TOKEN: &str = "lrd_5d31b0aec050_rWcboea0tDj68Ti9BgWU6w2yGF1Lf09zwG4zuyuHC8r";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("console/fixtures").join(name)
}

/// All the fixtures here have the same two tenants.
#[track_caller]
fn assert_serves_the_tenants(larder: &Larder) {
    let tenants = larder.api().get(TENANTS).success();
    assert_eq!(column(&tenants, "name"), ["default", "shop"]);
    let fields = ["memory_limit", "memory_reserved", "ops_per_second", "backend", "policy"];
    let shop = fields.map(|field| &tenants[1][field]);
    assert_eq!(json!(shop), json!([64 << 20, 8 << 20, 500, "slab", "lrc"]));

    assert_eq!(larder.login(DEFAULT_TOKEN).call(&["SET", "k", "v"]), Reply::ok());
    assert!(larder.login(SHOP_TOKEN).call(&["SET", "k", "v"]).error().starts_with("NOPERM"));
    assert_eq!(larder.connect().call(&["AUTH", "shop", "from the old redis"]), Reply::ok());
}

fn role_of(api: &Api) -> String {
    api.get("/api/v1/session").text("role")
}

#[test]
fn a_folder_of_schema_2_upgrades_with_its_ca_its_admin_and_its_tenants() {
    let (mut larder, old) = (Larder::prepare(&[]), fixture("folder-2"));
    Program::new("cp").args(&["-R", old.to_str().unwrap(), larder.dir.to_str().unwrap()]).output();
    larder.up();
    assert!(!larder.supervisor().stdout().contains("Password"));
    // A client's copy of the CA goes on working, even if this host's clock made the server renew it.
    fs::copy(old.join("tls/ca.crt"), larder.ca_path()).unwrap();

    let token = fs::read_to_string(old.join("admin.token")).unwrap();
    let api = larder.api().with_token(Some(token.trim()));
    assert_eq!([role_of(&api), role_of(&api.log_in("admin", ADMIN_PASSWORD))], ["admin"; 2]);
    assert_serves_the_tenants(&larder);
}

#[test]
fn a_backup_of_schema_3_is_restored_and_so_is_a_database_of_schema_2() {
    let larder = Larder::start();
    let api = larder.api();
    for file in ["folder-2/console/larder.db", "backup-3.db"] {
        api.send("POST", "/api/v1/restore", &fs::read(fixture(file)).unwrap()).unwrap().success();
        assert_serves_the_tenants(&larder);
        api.log_in("admin", ADMIN_PASSWORD);
    }
    let token = "lrd_5c11b27fab1d_gOyUNTFnil0a9GCdfZev389Z56Rr0pKDpnO4LDw6CTg";
    for owner in [api.with_token(Some(token)), api.log_in("olga", PASSWORD)] {
        assert_eq!(column(&owner.get(TENANTS).success(), "name"), ["shop"]);
    }
    assert_eq!(setting(&api, "limits.max_value", &["saved"]), json!(["2MiB"]));
}

#[test]
fn a_file_of_tenants_of_version_1_is_applied() {
    let (larder, file) = (Larder::start(), fs::read(fixture("tenants-1.toml")).unwrap());
    larder.api().send("POST", "/api/v1/apply", &file).unwrap().success();
    assert_serves_the_tenants(&larder);
    let tokens = larder.api().get("/api/v1/tenants/shop/tokens").success();
    assert_eq!(column(&tokens, "label"), ["café", "web"]);
    assert_eq!(tokens[0]["expires_at"], "2126-11-30T08:49:01Z");
}

#[test]
fn a_copy_of_the_settings_of_format_1_is_in_force_at_the_start() {
    let larder = Larder::prepare(&[]);
    fs::create_dir(&larder.dir).unwrap();
    fs::copy(fixture("settings-1.json"), larder.dir.join("settings.json")).unwrap();
    let console = Console::start_in(larder);
    let state = setting(&console.api, "limits.max_value", &["value", "source"]);
    assert_eq!(state, json!(["2MiB", "console"]));
}
