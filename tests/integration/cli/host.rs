//! The commands that need no running server: `doctor`, `reset-password`, `completions` and `man`.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use super::{assert_fails, local, printed, printed_in_failure};
use crate::console::{Console, PASSWORD, add_person, audited};
use crate::support::{IoMode, Larder, Process, larder_command};

/// The level of one check, with what was found and how to mend it.
fn finding(report: &str, check: &str) -> String {
    let report: Value = serde_json::from_str(report).unwrap();
    let found = report.as_array().unwrap().iter().find(|it| it["check"] == check).unwrap();
    ["level", "found", "mend"].map(|field| found[field].as_str().unwrap_or("-")).join(" | ")
}

#[test]
fn doctor_passes_a_sound_host_with_or_without_its_server_and_makes_nothing() {
    let mut larder = Larder::prepare(&[]);
    let report = printed(larder.command("doctor").arg("--json"));
    assert_eq!(finding(&report, "ports"), "ok | all are free | -");
    assert!(!larder.dir.exists());

    larder.up();
    let report = printed(&mut larder.command("doctor"));
    assert!(report.contains("ok       ports         not tried, since"), "{report}");
}

#[test]
fn doctor_says_how_to_mend_each_failure() {
    let larder = Larder::prepare(&[]);
    let examine = |extra: &[&str], check| {
        finding(&printed_in_failure(larder.command("doctor").arg("--json").args(extra)), check)
    };
    let file = larder.scratch().join("larder.toml");
    fs::write(&file, "\u{feff}[cache]\r\n\r\nmemroy = \"1gb\"\r\n").unwrap();
    let file = file.to_str().unwrap();
    for (extra, check, hint) in [
        (["--config", file], "settings", "line 3: unknown setting \"cache.memroy\""),
        (["--set", "cache.memory=60TiB"], "memory", "set cache.memory to 80%"),
        (["--set", "dataplane.cpus=1023"], "cpus", "choose among"),
        (["--set", "disk.size=60TiB"], "disk", "lower disk.size"),
        (["--set", &format!("tls.certificate={file}")], "certificate", "holds no certificate"),
    ] {
        let found = examine(&extra, check);
        assert!(found.starts_with("failure") && found.contains(hint), "{found}");
    }
    let _taken = TcpListener::bind(larder.resp_address()).unwrap();
    assert!(examine(&[], "ports").contains("listen.resp"));
}

#[test]
fn doctor_finds_that_io_uring_is_forbidden() {
    for (driver, level) in [("auto", "warning"), ("uring", "failure")] {
        let larder = Larder::prepare(&[&format!("dataplane.io={driver}")]);
        let mut doctor = Process::spawn(larder.command("doctor").arg("--json"), IoMode::Seccomp);
        assert_eq!(doctor.wait().success(), level == "warning");
        assert!(finding(&doctor.stdout(), "io_uring").starts_with(level));
    }
}

#[test]
fn a_lost_password_is_reset_whether_or_not_the_console_runs() {
    let mut console = Console::start();
    add_person(&console.api, "ann", "viewer", &[]);
    let mut password = PASSWORD.to_owned();
    for is_running in [true, false] {
        let session = console.api.log_in("ann", &password);
        if !is_running {
            console.kill();
        }
        assert_fails(&mut local(&console.larder, "reset-password bob"), "the admins are admin");
        let told = printed(&mut local(&console.larder, "reset-password ANN"));
        if !is_running {
            console.start_again();
        }
        assert_eq!(console.api.try_log_in("ann", &password).status, 401);
        password = told.lines().nth(1).unwrap().strip_prefix("Password   ").unwrap().into();
        console.api.log_in("ann", &password);
        assert_eq!(session.get("/api/v1/session").status, 401);
    }
    let entries = audited(&console.api, "action=person.update");
    assert_eq!(
        (entries.len(), &*entries[0]),
        (2, "(host) person.update done: ann: a new password")
    );

    let empty = Larder::prepare(&[]);
    assert_fails(&mut local(&empty, "reset-password"), "no server has run");
    assert!(!empty.dir.exists());
}

#[test]
fn a_one_time_password_works_only_to_choose_another() {
    let mut console = Console::start();
    for is_running in [true, false] {
        if !is_running {
            console.kill();
        }
        let told = printed(&mut local(&console.larder, "reset-password --one-time"));
        if !is_running {
            console.start_again();
        }
        let once = told.lines().nth(1).unwrap().strip_prefix("Password   ").unwrap();
        let replace = |password: &str, new: Option<&str>| {
            let login = json!({ "name": "admin", "password": password, "new_password": new });
            console.api.with_token(None).post("/api/v1/session", login)
        };
        for new in [None, Some("short"), Some(once)] {
            let refusal = replace(once, new);
            assert_eq!((refusal.status, &refusal.json()["field"]), (422, &json!("new_password")));
        }
        assert_eq!(replace("a wrong guess", Some(PASSWORD)).status, 401);
        replace(once, Some(PASSWORD)).success();
        assert_eq!(replace(once, Some("yet another password")).status, 401);
        console.api.log_in("admin", PASSWORD);
    }
}

#[test]
fn bash_completes_a_command_and_other_shells_get_a_script() {
    let script = printed(larder_command().args(["completions", "bash"]));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, script).unwrap();
    let typing = r#". "$0"; COMP_WORDS=(larder snapshot do); COMP_CWORD=2
        _larder larder do snapshot; echo "${COMPREPLY[@]}""#;
    assert_eq!(printed(Command::new("bash").args(["-c", typing]).arg(file.path())), "download\n");
    for shell in ["zsh", "Fish", "powershell"] {
        assert!(printed(larder_command().args(["completions", shell])).contains("reset-password"));
    }
}

#[test]
fn there_is_a_manual_page_for_each_command_and_the_docs_name_each() {
    let page = printed(larder_command().arg("man"));
    let folder = tempfile::tempdir().unwrap();
    printed(larder_command().args(["man", "--out"]).arg(folder.path().join("man1")));
    let docs = include_str!("../../../docs/cli.md");

    let commands = page.lines().filter_map(|it| it.strip_prefix("larder\\-")?.strip_suffix("(1)"));
    let commands = Vec::from_iter(commands.map(|name| name.replace('\\', "")));
    assert!(commands.len() > 15, "{page}");
    for name in commands.iter().filter(|name| *name != "help") {
        assert!(folder.path().join(format!("man1/larder-{name}.1")).is_file(), "{name}");
        assert!(docs.contains(&format!("`{name}")), "docs/cli.md lacks {name}");
    }
    let restore = fs::read_to_string(folder.path().join("man1/larder-snapshot-restore.1"));
    assert!(restore.unwrap().contains("\\-\\-into"));
}
