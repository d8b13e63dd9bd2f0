use std::fs;
use std::time::Duration;

use super::*;
use crate::units::{GIB, MIB};

fn with(pair: &str) -> Settings {
    Settings::from_overrides(&[pair]).unwrap()
}

fn refusal(pair: &str) -> String {
    Settings::from_overrides(&[pair]).unwrap_err().to_string()
}

fn file_choices(bytes: &[u8]) -> Result<Choices, SettingsError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let mut choices = Choices::default();
    choices.add_file(file.path()).map(|()| choices)
}

fn from_file(bytes: &[u8]) -> Result<Settings, SettingsError> {
    Settings::from_choices(file_choices(bytes)?)
}

#[test]
fn the_defaults_are_the_promised_ones() {
    let settings = Settings::from_choices(Choices::default()).unwrap();
    assert_eq!(settings.listen.resp.to_string(), "127.0.0.1:6380");
    assert_eq!(settings.listen.console.to_string(), "127.0.0.1:8443");
    assert_eq!(settings.limits.max_key, 65_536);
    assert_eq!(settings.limits.max_value, 64 << 20);
    assert_eq!(settings.limits.login_timeout, Duration::from_secs(10));
}

#[test]
fn a_later_layer_wins_and_each_value_knows_its_source() {
    let file = b"[limits]\nmax_key = 1_000\nmax_value = 1\nlogin_attempts = 1\n";
    let mut choices = file_choices(file).unwrap();
    let variables = [
        ("LARDER_LIMITS__MAX_VALUE", "2"),
        ("LARDER_LIMITS__LOGIN_ATTEMPTS", "2"),
        ("LARDER_TOKEN", "not a setting"),
        ("OTHER__THING", "not ours"),
    ];
    let variables = variables.map(|(name, value)| (name.into(), value.into()));
    choices.add_environment(variables.into_iter()).unwrap();
    choices.add_overrides(&["Limits.Login_Attempts = \"3\""]).unwrap();

    let settings = Settings::from_choices(choices).unwrap();
    let limits = &settings.limits;
    assert_eq!((limits.max_key, limits.max_value, limits.login_attempts), (1000, 2, 3));
    let source =
        |name| settings.entries().find(|(key, ..)| key.name == name).unwrap().2.to_string();
    assert!(source("limits.max_key").ends_with(", line 2"));
    assert_eq!(source("limits.max_value"), "LARDER_LIMITS__MAX_VALUE");
    assert_eq!(source("limits.login_attempts"), "--set");
    assert_eq!(source("log.level"), "default");
}

#[test]
fn values_are_read_as_people_write_them() {
    for (text, bytes) in [
        ("64MiB", 64 * MIB),
        ("64mib", 64 * MIB),
        ("1.5 gb", 1_500_000_000),
        ("2 GIB", 2 * GIB),
        ("1048576", MIB),
    ] {
        assert_eq!(with(&format!("cache.memory={text}")).cache.memory, bytes);
    }
    assert_eq!(with("cache.memory=50 %").cache.memory, memory::total().unwrap() / 2);
    for (text, millis) in [("250ms", 250), ("1.5", 1500), ("1.5 S", 1500), ("1M 30s", 90_000)] {
        let timeout = with(&format!("limits.login_timeout={text}")).limits.login_timeout;
        assert_eq!(timeout.as_millis(), millis);
    }
    assert_eq!(with("listen.memcache=OFF").listen.memcache, None);
    assert_eq!(with("listen.resp=LocalHost:1").listen.resp.to_string(), "127.0.0.1:1");
    assert_eq!(
        with("listen.plain_resp=/run/A.sock").listen.plain_resp,
        Some(Endpoint::Unix("/run/A.sock".into()))
    );
    assert_eq!(with("dataplane.io=MIO").dataplane.io, IoDriver::Mio);
}

#[test]
fn a_cpu_list_sets_the_default_number_of_workers() {
    let dataplane = with("dataplane.cpus=8, 2-4,3").dataplane;
    assert_eq!((dataplane.cpus, dataplane.workers), (Some(vec![2, 3, 4, 8]), 4));
    let dataplane = from_file(b"[dataplane]\ncpus = [0, 1]\nworkers = 3").unwrap().dataplane;
    assert_eq!((dataplane.cpus, dataplane.workers), (Some(vec![0, 1]), 3));
}

#[test]
fn a_bad_value_names_its_key() {
    let cases: [(&str, &[&str]); 8] = [
        (
            "cache.memory",
            &["", "0", "-1GiB", "1,5GB", "1 2GB", "101%", "nan%", "lots", "99999999999999999999"],
        ),
        ("limits.max_value", &["513MiB", "50%", "1.5"]),
        ("limits.max_key", &["65537"]),
        ("limits.login_timeout", &["0", "-1", "inf", "1e30", "2y", "soon"]),
        ("dataplane.workers", &["0", "1.5", "5000"]),
        ("dataplane.cpus", &["", "3-1", "1,,2", "0-99999999999"]),
        ("listen.resp", &["6380", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:65536"]),
        ("snapshot.on_exit", &["maybe"]),
    ];
    for (key, texts) in cases {
        for text in texts {
            let said = refusal(&format!("{key}={text}"));
            assert!(said.starts_with(&format!("--set: {key} cannot be {text:?}: write")), "{said}");
        }
    }
    assert!(refusal("cache.memory").contains("KEY=VALUE"));
}

#[test]
fn an_unknown_key_names_the_nearest() {
    for (typed, meant) in [
        ("cache.memroy", "cache.memory"),
        ("workers", "dataplane.workers"),
        ("cache.workers", "dataplane.workers"),
        ("limits.max-key", "limits.max_key"),
        ("maxmemory", "cache.memory"),
    ] {
        assert!(refusal(&format!("{typed}=1")).ends_with(meant), "{typed}");
    }
}

#[test]
fn a_plain_tenant_stays_on_loopback_unless_forced() {
    let load =
        |listener, force| Settings::from_overrides(&["listen.plain_tenant=shop", listener, force]);
    let (unforced, forced) = ("listen.force_plain_tenant=false", "listen.force_plain_tenant=true");
    for local in ["listen.plain_resp=[::1]:7000", "listen.plain_resp=./a.sock"] {
        assert!(load(local, unforced).is_ok());
    }
    for exposed in ["listen.plain_resp=0.0.0.0:7000", "listen.plain_memcache=[::]:7000"] {
        assert!(matches!(load(exposed, unforced), Err(SettingsError::PlainTenantExposed(_))));
        assert!(load(exposed, forced).is_ok());
    }
}

#[test]
fn files_are_read_as_editors_save_them() {
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}# état{ending}[disk]{ending}path = 'Ünï'{ending}");
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, text.into_bytes()] {
                assert_eq!(from_file(&bytes).unwrap().disk.path, Some("Ünï".into()));
            }
        }
    }
}

#[test]
fn a_mistake_in_a_file_names_its_line() {
    let cases: [(&[u8], &str); 8] = [
        ("[log]\nlevel\u{a0}= 'info'".as_bytes(), "U+00A0 in it; type a plain space"),
        ("log.level = “info”".as_bytes(), "U+201C in it; type a plain quote"),
        (b"[cache]\n\nmemory = 2GiB\n", "line 3: not valid TOML"),
        (b"[cache]\r\nmemroy = 1\r\n", "line 2: unknown setting"),
        (b"\n\n\nlog.level = 'loud'", "line 4: log.level cannot be"),
        (b"[log]\nlevel = 'info'\nLevel = 'warn'", "also set at"),
        (b"[[log]]\nlevel = 'info'", "line 1: log must be"),
        (b"\n# caf\xe9\n", "line 2 is neither UTF-8 nor UTF-16"),
    ];
    for (bytes, expected) in cases {
        let said = from_file(bytes).unwrap_err().to_string();
        assert!(said.contains(expected) && !said.contains('\n'), "{said}");
    }
}

#[test]
fn memory_is_the_tightest_of_machine_and_cgroups() {
    let total = |cgroup, files: &[(&str, &str)]| {
        let root = tempfile::tempdir().unwrap();
        let host = [("proc/meminfo", "MemTotal:    1000 kB\n"), ("proc/self/cgroup", cgroup)];
        for (path, text) in host.iter().chain(files) {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        memory::total_under(root.path()).unwrap()
    };
    assert_eq!(total("", &[]), 1_024_000);
    let v2 = [("sys/fs/cgroup/a/b/memory.max", "max\n"), ("sys/fs/cgroup/a/memory.max", "5000\n")];
    assert_eq!(total("0::/a/b\n", &v2), 5000);
    let v1 = "sys/fs/cgroup/memory/memory.limit_in_bytes";
    assert_eq!(total("4:cpu:/x\n3:memory:/docker/1\n", &[(v1, "7000\n")]), 7000);
    assert_eq!(total("3:memory:/\n", &[(v1, "9223372036854771712\n")]), 1_024_000);
}
