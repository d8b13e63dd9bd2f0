//! `larder export` and `larder apply`.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{assert_fails, local, printed};
use crate::console::{Console, audited};
use crate::support::{Larder, Reply};

const TENANTS: &str = "/api/v1/tenants";

fn apply(larder: &Larder, file: impl AsRef<[u8]>, flags: &[&str]) -> Command {
    fs::write(larder.scratch().join("in.toml"), file).unwrap();
    let mut command = local(larder, "apply -f in.toml");
    command.args(flags);
    command
}

fn export(larder: &Larder) -> String {
    printed(&mut local(larder, "export"))
}

#[test]
fn an_export_makes_another_server_the_same_and_is_harmless_to_repeat() {
    let (larder, far) = (Larder::start(), Larder::start());
    let api = larder.api();
    for backend in ["segment", "slab", "heap"] {
        for policy in [json!(null), json!("s3fifo"), json!("fifo"), json!("none")] {
            let name = format!("{backend}.{}", policy.as_str().unwrap_or("usual"));
            api.post(TENANTS, json!({ "name": name, "backend": backend, "policy": policy }))
                .success();
        }
    }
    let shop = json!({
        "name": "shop", "memory_limit": 3_000_001, "memory_reserved": "1MiB", "disk_limit": 0,
        "ops_per_second": 900, "bytes_per_second": "1.5MB", "over_rate": "reject",
        "max_connections": 9, "weight": 3, "default_ttl": "1h",
    });
    api.post(TENANTS, shop).success();
    let terms = json!({ "label": "a \"b\" \\ é", "scope": "read-only", "expires_in": "30d" });
    let token = api.post("/api/v1/tenants/shop/tokens", terms).text("token");
    api.put("/api/v1/tenants/shop/password", json!({ "password": "kept" })).success();
    let file = export(&larder);
    assert!(!file.contains(&token[17..]));
    assert_eq!(printed(&mut apply(&larder, &file, &["--prune"])), "Nothing to change.\n");

    let before = export(&far);
    let planned = printed(&mut apply(&far, &file, &["--prune", "--dry-run"]));
    assert!(planned.ends_with("Would make 17 changes. Nothing was changed.\n"), "{planned}");
    assert_eq!(export(&far), before);
    let made = printed(&mut apply(&far, &file, &["--prune"]));
    assert_eq!(made.split("Made").next(), planned.split("Would make").next());
    assert_eq!(far.api().get(TENANTS).success(), api.get(TENANTS).success());
    assert_eq!(export(&far), file);
    assert!(far.login(&token).call(&["SET", "k", "v"]).error().starts_with("NOPERM"));
    assert_eq!(far.connect().call(&["AUTH", "shop", "kept"]), Reply::ok());

    assert_eq!(printed(&mut apply(&far, &file, &["--prune"])), "Nothing to change.\n");
    assert_eq!(audited(&far.api(), "action=manifest.apply").len(), 1);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let Console { larder, api, .. } = &Console::start();
    let plain = "# café\n[tenants.shop]\nmemory_limit = \"64MiB\"\nbackend = \"heap\"\n";
    printed(&mut apply(larder, plain, &[]));
    assert_eq!(api.get("/api/v1/tenants/shop").success()["memory_limit"], 64 << 20);

    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let files: [Vec<u8>; 8] = [
        windows.clone().into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(plain, u16::to_le_bytes),
        plain.replace('\n', "\r").into(),
        plain.replace("64MiB", "64 mib").replace("heap", "Heap").into(),
        plain.replace("\"64MiB\"", "67_108_864").into(),
        plain.replace("memory_limit", "Memory_Limit").replace("tenants", "TENANTS").into(),
    ];
    for (number, file) in files.iter().enumerate() {
        assert_eq!(printed(&mut apply(larder, file, &[])), "Nothing to change.\n", "{number}");
    }
    let mistaken = utf16(&windows.replace("heap", "heep"), u16::to_le_bytes);
    assert_fails(&mut apply(larder, mistaken, &[]), "in.toml, line 4: backend");
}

#[test]
fn a_mistake_is_told_with_its_line_and_undoes_what_came_before_it() {
    let Console { larder, api, .. } = &Console::start();
    let taken = api.post("/api/v1/tenants/default/tokens", json!({})).text("id");
    let (before, hash) = (export(larder), "ab".repeat(32));
    let start = "[tenants.default]\nweight = 5\n[tenants.a]\nmemory_reserved = \"200MiB\"\n";
    for (rest, hint) in [
        ("memory_limt = 1", "line 5: memory_limt: unknown field; did you mean memory_limit?"),
        ("memory_limit = 1GiB", "line 5: not valid TOML"),
        ("\n\nweight = 0", "line 7: weight: write a whole number from 1"),
        ("[tenants.b]\nmemory_reserved = \"200MiB\"", "line 6: memory_reserved: the other"),
        ("[tenants.\"b c\"]", "line 5: "),
        ("[tenants.b.c]", "line 5: c: unknown field"),
        ("[tenants.a]", "line 5: not valid TOML"),
        ("[tenants.a.tokens.0123456789ab]\nhash = \"12\"", "line 6: hash: write sha256:"),
        ("[tenants.a.password]\nid = \"0123456789ab\"\nhash = \"plain\"", "line 7: hash: write"),
        (&format!("[tenants.a.tokens.{taken}]\nhash = \"{hash}\""), "line 5: another token has"),
    ] {
        assert_fails(&mut apply(larder, format!("{start}{rest}\n"), &[]), hint);
    }
    assert_fails(&mut apply(larder, "version = 2\n[groups]\n", &[]), "needs a newer Larder");
    assert_fails(&mut apply(larder, "", &["--prune", "--yes"]), "no tenant is here");
    let huge = vec![b'\n'; (16 << 20) + 1];
    assert_eq!(api.send("POST", "/api/v1/apply", &huge).unwrap().status, 413);
    assert_fails(&mut apply(larder, huge, &[]), "larger than 16 MiB");
    assert_eq!(export(larder), before);
}

#[test]
fn what_loses_items_needs_a_yes_and_what_is_not_named_stays_without_prune() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    client.call(&["SET", "k", "v"]);
    printed(&mut apply(&larder, "[tenants.shop]\nweight = 2", &[]));
    let before = export(&larder);
    assert!(before.contains("[tenants.default]"));
    assert_fails(&mut apply(&larder, "[tenants.shop]\nbackend = 'heap'", &[]), "--yes");
    assert_fails(&mut apply(&larder, "[tenants.shop]", &["--prune"]), "--yes");
    assert_eq!((export(&larder), client.call(&["GET", "k"])), (before, Reply::bulk("v")));

    let made = printed(&mut apply(&larder, "[tenants.shop]", &["--prune", "--yes"]));
    let expected = format!(
        "delete tenant default (loses its items)\nupdate tenant shop: weight: 2 → 1\n\
         delete token {} of shop\nMade 3 changes.\n",
        &token[4..16]
    );
    assert_eq!(made, expected);
    assert!(client.try_call(&["GET", "k"]).ok() != Some(Reply::bulk("v")));
    assert_eq!(larder.stat("shop", "items"), 1);
}

#[test]
fn a_reservation_can_move_between_tenants_in_one_file() {
    let Console { larder, .. } = &Console::start();
    for (gets, loses) in [("a", "b"), ("b", "a"), ("a", "b")] {
        let file = format!("[tenants.{gets}]\nmemory_reserved = '200MiB'\n[tenants.{loses}]\n");
        assert!(printed(&mut apply(larder, file, &[])).ends_with("Made 2 changes.\n"));
    }
}
