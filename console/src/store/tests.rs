use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use larder_link::ids::{Revision, TenantId};
use larder_link::password;
use larder_link::state::{DataplaneState, GatewayState, OverRate, Scope};
use larder_link::stored::load;
use larder_link::token::Token;
use serde_json::json;
use sqlx::Connection;
use sqlx::sqlite::SqliteConnection;
use tempfile::TempDir;

use super::*;
use crate::audit::Entry;
use crate::tenant::TenantConfig;

/// A dump of a database that the first version made, with the two tokens below.
const SCHEMA_1: &str = include_str!("../../fixtures/schema-1.sql");
const API_TOKEN: &str = "lrd_66ef3d669f8f_U8nuvPmQT6bdT3VmPOcFFsEi3HWF8UJQIoJaPoaluqo";
const SHOP_TOKEN: &str = "lrd_1837e9558952_gitRianGINI6CqzVJVkF8yDVrfX4Nk5a7FSxzRKntT6";

async fn database_from(sql: &str) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("test.db");
    let options = SqliteConnectOptions::new().filename(&path);
    let options = options.create_if_missing(true);
    let mut connection = SqliteConnection::connect_with(&options).await.unwrap();
    sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
    (folder, path)
}

#[tokio::test]
async fn a_database_of_schema_1_opens_with_everything_in_it() {
    let (_folder, path) = database_from(SCHEMA_1).await;
    let store = Store::open(&path).await.unwrap();
    let mut transaction = store.begin().await.unwrap();
    assert!(transaction.welcomed().await.unwrap());
    let api_token = API_TOKEN.parse().unwrap();
    assert!(transaction.is_api_token(&api_token).await.unwrap());

    let shop = transaction.tenant("shop").await.unwrap().unwrap();
    let expected = TenantConfig {
        enabled: false,
        memory_limit: Some(64 << 20),
        memory_reserved: 8 << 20,
        disk_limit: Some(1 << 30),
        ops_per_second: Some(1000),
        bytes_per_second: Some(2 << 20),
        over_rate: OverRate::Reject,
        max_connections: Some(50),
        weight: 3,
        backend: "slab".into(),
        policy: "lrc".into(),
        default_ttl: Some(600),
    };
    assert_eq!(shop.config, expected);

    let gateway = transaction.commit().await.unwrap().for_gateway();
    assert!(gateway.revision > Revision(1));
    let record = &gateway.tenants[1].tokens[0];
    assert!(SHOP_TOKEN.parse::<Token>().unwrap().matches(&record.hash));
    assert_eq!(record.scope, Scope::ReadOnly);
    assert!(record.expires.is_some());
}

/// The state files are those that the other two processes kept beside this database.
#[tokio::test]
async fn a_database_of_schema_2_and_state_files_of_format_1_open_and_agree() {
    let (_folder, path) = database_from(include_str!("../../fixtures/schema-2.sql")).await;
    let store = Store::open(&path).await.unwrap();
    let state = store.begin().await.unwrap().commit().await.unwrap();
    let fixtures = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let gateway: GatewayState = load(&fixtures.join("gateway-state-1.json")).unwrap().unwrap();
    let dataplane: DataplaneState =
        load(&fixtures.join("dataplane-state-1.json")).unwrap().unwrap();

    let (credentials, quotas) = (&gateway.tenants[1], &dataplane.tenants[1]);
    assert_eq!((credentials.tokens.len(), credentials.certificates.len()), (1, 1));
    assert!(credentials.password.is_some());
    assert_eq!((quotas.memory_limit, quotas.ops_per_second), (Some(64 << 20), Some(500)));
    assert_eq!(json!(state.for_gateway().tenants), json!(gateway.tenants));
    assert_eq!(json!(state.for_dataplane().tenants), json!(dataplane.tenants));
}

#[tokio::test]
async fn a_database_of_schema_3_opens_with_its_people_sessions_audit_log_and_settings() {
    let (_folder, path) = database_from(include_str!("../../fixtures/schema-3.sql")).await;
    let store = Store::open(&path).await.unwrap();
    let (mut reading, then) = (store.begin().await.unwrap(), UnixMillis(1_798_102_142_000));

    let cookie = "lrd_ebdab0ce717e_TrJUt66DuIKuFzyuRPnJvBnoxbkiNTsNBElMPVvi7MP".parse().unwrap();
    let (olga, _) = reading.session(&cookie, then).await.unwrap().unwrap();
    assert_eq!(format!("{}: {}", olga.name, olga.rights), "olga: owner of shop");
    assert!(password::matches("correct horse, läuft".as_bytes(), &olga.password_hash));
    let token = "lrd_5c11b27fab1d_gOyUNTFnil0a9GCdfZev389Z56Rr0pKDpnO4LDw6CTg".parse().unwrap();
    let token = reading.api_token(&token, then).await.unwrap().unwrap();
    assert_eq!((token.rights, token.expires.is_some()), (olga.rights, true));

    let hers = AuditFilter { actor: Some("olga".into()), ..AuditFilter::default() };
    let entries = reading.audit(&hers, 9).await.unwrap();
    assert_eq!(
        json!(Vec::from_iter(entries.iter().map(|it| it.entry.outcome))),
        json!(["done", "refused"])
    );
    let newest = reading.settings_versions(None, 9).await.unwrap().remove(0);
    assert_eq!((newest.number, newest.previous.values.len()), (2, 1));
    assert_eq!(newest.saved.values["limits.max_value"], "2MiB");
}

#[tokio::test]
async fn a_database_of_schema_4_opens_with_its_one_time_password() {
    let (_folder, path) = database_from(include_str!("../../fixtures/schema-4.sql")).await;
    let store = Store::open(&path).await.unwrap();
    let admin = store.begin().await.unwrap().person("admin").await.unwrap().unwrap();
    assert!(admin.password_is_one_time);
    assert!(password::matches(b"f32pse6cmqm3exysa2q6n3aw", &admin.password_hash));
}

#[tokio::test]
async fn a_session_ends_after_twelve_idle_hours_or_seven_days() {
    let (_folder, path) = database_from(SCHEMA_1).await;
    let store = Store::open(&path).await.unwrap();
    let mut change = store.begin().await.unwrap();
    let admin = change.person("admin").await.unwrap().unwrap().id;
    let hour = |number: u64| UnixMillis((1000 + number) * 3_600_000);
    let token = change.start_session(admin, hour(0)).await.unwrap();
    for (used, asked, is_open) in
        [(0, 11, true), (0, 12, false), (166, 167, true), (167, 168, false)]
    {
        change.touch_session(token.id(), hour(used)).await.unwrap();
        assert_eq!(
            change.session(&token, hour(asked)).await.unwrap().is_some(),
            is_open,
            "{asked}"
        );
    }
}

#[tokio::test]
async fn a_flood_of_refusals_is_bounded_and_pushes_out_no_change() {
    let (_folder, path) = database_from(SCHEMA_1).await;
    let store = Store::open(&path).await.unwrap();
    let mut change = store.begin().await.unwrap();
    change.append_audit(&Entry::new("ann", None, "tenant.delete")).await.unwrap();
    let refusal = Entry::new("(unknown)", None, "session.login").refused("no such person");
    for _ in 0..10_005 {
        change.append_audit(&refusal).await.unwrap();
    }
    let kept = change.audit(&AuditFilter::default(), u32::MAX).await.unwrap();
    assert_eq!((kept.len(), kept[10_000].entry.actor.as_str()), (10_001, "ann"));
}

#[tokio::test]
async fn a_database_from_a_newer_version_is_refused() {
    let later = "INSERT INTO _sqlx_migrations VALUES (9999, 'later', '', TRUE, x'00', 0);";
    let (_folder, path) = database_from(&format!("{SCHEMA_1}{later}")).await;
    let error = Store::open(&path).await.err().unwrap();
    assert!(error.to_string().contains("a newer Larder wrote it"));
}

#[tokio::test]
async fn a_deleted_tenant_leaves_neither_its_id_nor_its_tokens() {
    let (_folder, path) = database_from(SCHEMA_1).await;
    let store = Store::open(&path).await.unwrap();
    let mut transaction = store.begin().await.unwrap();
    let old = transaction.tenant("shop").await.unwrap().unwrap();
    transaction.delete_tenant(old.id).await.unwrap();
    assert_eq!(transaction.credentials(old.id).await.unwrap(), []);

    let name = "shop".parse().unwrap();
    let new = transaction.insert_tenant(&name, old.config).await.unwrap();
    assert_eq!(new.id, TenantId(old.id.0 + 1));
}

#[tokio::test]
async fn only_the_owner_can_read_a_new_database_and_its_log() {
    let folder = TempDir::new().unwrap();
    let _store = Store::open(&folder.path().join("new.db")).await.unwrap();
    for file in ["new.db", "new.db-wal", "new.db-shm"] {
        let metadata = fs::metadata(folder.path().join(file)).unwrap();
        assert_eq!(metadata.permissions().mode() & 0o777, 0o600, "{file}");
    }
}
