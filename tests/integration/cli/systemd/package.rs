//! The Debian package, from its build to its purge.

use std::process::Command;

use super::machine::Machine;
use super::source;
use super::users::{start, stop};
use crate::cli::{assert_fails, printed};
use crate::support::{Larder, Reply};

const ENABLED: &str = "/etc/systemd/system/multi-user.target.wants/larder.target";

#[test]
fn it_installs_upgrades_and_goes_and_the_data_stays() {
    let Some(machine) = Machine::new() else { return };
    let mut larder = Larder::prepare(&[]);
    let [first, second] = [&[][..], &["--version", "999"]].map(|arguments| {
        let mut build = Command::new(source("scripts/build-deb"));
        build.args(["--binary", env!("CARGO_BIN_EXE_larder"), "--out"]).arg(larder.scratch());
        printed(build.args(arguments).env("DPKG_DEB_COMPRESSOR_TYPE", "none"))
    });
    assert!(first.contains(concat!("/larder_", env!("CARGO_PKG_VERSION"), "_")), "{first}");
    // Slim systems tell dpkg to leave manuals out, and this one need not index them.
    let dpkg = "dpkg --path-include='*' --no-triggers";
    let install = |package: &str| {
        printed(machine.command(&format!(r#"{dpkg} --install "$1""#)).arg(package.trim_end()))
    };
    let has = |path: &str| machine.path(path).symlink_metadata().is_ok();

    install(&first);
    assert_eq!(machine.run("dpkg --verify larder"), "");
    assert!(has(ENABLED) && has("/usr/share/man/man1/larder-tenant-create.1.gz"));
    assert!(has("/usr/share/bash-completion/completions/larder"));
    let generate =
        "mkdir /run/units; /usr/lib/systemd/system-generators/larder-generator /run/units
        cat /run/units/larder-resp.socket.d/*";
    assert!(machine.run(generate).ends_with("=127.0.0.1:6380\n"));
    let services = start(&machine, &mut larder);
    let token = larder.tenant("shop");
    assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());

    let settings = machine.run("cat /etc/larder/larder.toml");
    machine.run(&format!("rm {ENABLED}"));
    install(&second);
    assert_eq!(machine.run("dpkg-query --show larder"), "larder\t999\n");
    assert_eq!(machine.run("cat /etc/larder/larder.toml"), settings);
    assert!(!has(ENABLED), "an upgrade enabled what was disabled");
    stop(services);

    machine.run(&format!("{dpkg} --remove larder"));
    assert_eq!(machine.run("find /usr/bin /usr/lib/systemd /usr/share/man -name 'larder*'"), "");
    assert!(has("/etc/larder/larder.toml"));
    machine.run(&format!("{dpkg} --purge larder"));
    assert!(!has("/etc/larder") && !has("/run/larder"));

    // As in a bare chroot.
    let without_proc = format!("mount -t tmpfs none /proc; {dpkg} --install \"$0\"");
    let mut in_chroot = machine.command(r#"unshare --mount sh -ec "$1" "$2""#);
    printed(in_chroot.args([&without_proc, second.trim_end()]));
    assert!(has(ENABLED));
    let services = start(&machine, &mut larder);
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::bulk("v"));
    stop(services);
}

#[test]
fn its_build_names_a_mistake() {
    let binary = env!("CARGO_BIN_EXE_larder");
    for (arguments, hint) in [
        (&["--binary"][..], "needs a value"),
        (&["--binary", "/bin/true"], "not a larder binary"),
        (&["--binary", binary, "--version", "one two"], "not a Debian version"),
        (&["--fast"], "unknown argument"),
    ] {
        assert_fails(Command::new(source("scripts/build-deb")).args(arguments), hint);
    }
}
