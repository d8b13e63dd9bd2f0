#!/usr/bin/env python3
"""Builds three images, and tries their updates, a tampered root and bad user data. It is slow."""

import hashlib
import re
import subprocess
import tarfile
import tempfile
from pathlib import Path

from machine import PROJECT, Machine, build, step

BLOB = "b" * 200_000
# A version whose cache runs, and whose console ruins the state and never starts.
BROKEN = {
    "larder-console.service.d/broken.conf": """[Unit]
After=larder-dataplane.service larder-gateway.service
[Service]
ExecStartPre=+sh -c 'cd /var/lib/larder && rm -rf console/* gateway/*.* snapshots/* tls/*'
ExecStartPre=false
RestartSec=1h
""",
    "larder-confirm.service.d/broken.conf": """[Service]
ExecStartPre=sh -c 'until test -e /run/time-is-up; do sleep 1; done'
ExecStart=
ExecStart=/usr/bin/larder appliance unit confirm --within 1s
""",
}
RUINED = "Failed to start .{0,20}larder-console"
SECRETS = (
    "/etc/machine-id /var/lib/systemd/random-seed /var/lib/larder-appliance/ssh_host_key "
    "/var/lib/larder/admin.token /var/lib/larder/console/ca.key /var/lib/larder/console/server.pem"
)


def secrets(machine: Machine) -> set[str]:
    hashes = machine.ssh(f"sha256sum {SECRETS}").splitlines()
    return {machine.password, *machine.fingerprints, *hashes}


def refused_updates(machine: Machine, scratch: Path) -> None:
    good, unsigned, changed, foreign = (
        scratch / f"{name}.update" for name in ("larder_2", "unsigned", "changed", "foreign")
    )
    files, stranger = scratch / "unpacked", scratch / "stranger.key"
    files.mkdir()
    subprocess.run(["tar", "-xf", good, "-C", files], check=True)
    names = [path.name for path in files.glob("larder_*")]
    subprocess.run(["tar", "-cf", unsigned, "-C", files, "manifest.json", *names], check=True)
    subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", stranger], check=True)
    subprocess.run([PROJECT / "image/make-update", files, "2", stranger, foreign], check=True)
    content = bytearray(good.read_bytes())
    content[1 << 20] ^= 1
    changed.write_bytes(content)
    kernel_end = (files / "larder_2.efi").stat().st_size + (1 << 20)
    # Emulation makes an upload slow, so each is sent only as far as its fault shows.
    for file, size, words in [
        (unsigned, 1 << 20, "the update is not signed"),
        (foreign, 1 << 20, "not signed by a key that this appliance trusts"),
        (changed, kernel_end, "larder_2.efi is not what was signed"),
        (good, 1 << 20, "cut short"),
        (scratch / "larder_1.update", 1 << 20, "not newer"),
    ]:
        (scratch / "start.update").write_bytes(file.read_bytes()[:size])
        refusal = machine.larder("appliance", "update", scratch / "start.update")
        assert refusal.returncode == 1 and words in refusal.stderr, refusal
    assert machine.api("GET", "/appliance") == {"version": "1", "update": None, "problems": []}


def install(machine: Machine, version: str) -> None:
    file = machine.image.with_name(f"larder_{version}.update")
    installed = machine.larder("appliance", "update", file)
    assert installed.stdout.startswith(f"Restarting into {version};"), installed
    machine.expect(f"starting version {version}\n")


def check(machine: Machine, token: str, version: str, last: str) -> None:
    machine.ready(version)
    wanted = f"Version      {version}\nLast update  {last}\n"
    machine.wait_until(last, lambda: wanted in machine.larder("appliance", "status").stdout, 3)
    assert machine.redis(token, "GET small", "GET blob") == ["warm", BLOB]


def broken_update(machine: Machine, token: str) -> None:
    install(machine, "3")
    machine.expect(RUINED)
    assert machine.ssh("systemctl is-active larder-gateway larder-dataplane") == "active\n" * 2
    # Were this stored, going back would bring the old value back as a hit.
    write = ["timeout", "15", *machine.redis_command(token), "SET", "small", "lost"]
    assert subprocess.run(write, check=False, capture_output=True).stdout == b""
    refusal = machine.ssh('larder appliance unit serve <<E\n"update"\nE\ntouch /run/time-is-up')
    assert "still on trial" in refusal
    machine.expect("version 3 did not become ready, and is rolled back")
    check(machine, token, "2", "from 2 to 3: rolled-back")


def updates(machine: Machine, token: str) -> None:
    step("a good update is kept")
    install(machine, "2")
    check(machine, token, "2", "from 1 to 2: kept")
    machine.press_power_button()

    step("a broken update rolls back")
    machine.power_on()
    check(machine, token, "2", "from 1 to 2: kept")
    broken_update(machine, token)
    machine.press_power_button()

    step("a power cut during a second trial rolls back")
    machine.power_on()
    machine.ready("2")
    install(machine, "3")
    machine.expect(RUINED)
    machine.cut_power()
    machine.power_on(b"#cloud-config\npassword: marmalade\n")
    machine.expect("version 3 did not become ready, and is rolled back")
    machine.expect("user data is ignored: .*this image has no cloud-init")
    check(machine, token, "2", "from 2 to 3: rolled-back")
    # The first user data is still in force, and its request for a login was met only once.
    assert machine.ssh("hostname") == "pantry\n"
    assert machine.serial().count("Password") == 1 and "marmalade" not in machine.serial()


def hung_service(machine: Machine) -> None:
    token = machine.tenant("patient")
    machine.ssh("systemctl kill --signal=STOP larder-gateway")
    # The client waits in systemd's socket until the watchdog has replaced the gateway.
    assert machine.redis(token, "PING") == ["PONG"]
    assert "Watchdog timeout" in machine.ssh("journalctl -u larder-gateway")


def bad_first_boot(machine: Machine, scratch: Path) -> None:
    """It has a certificate of its own, settings that cannot work, and a disk that is not blank."""
    key = scratch / "own.key"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=own"]
    request += ["-addext", "subjectAltName=DNS:localhost", "-keyout", str(key)]
    subprocess.run([*request, "-out", machine.ca], check=True, capture_output=True)
    user_data = machine.ssh_keys()
    user_data += f"[tls]\ncertificate = '''{machine.ca.read_text()}'''\n"
    user_data += f"key = '''{key.read_text()}'''\n"
    user_data += "[settings]\ndataplane.cpus = '40-41'\n[tenants.shop]\nmemory_limt = 1\n"
    disk = machine.folder / "nvme.raw"
    with disk.open("wb") as file:
        file.seek(512 << 20)
        file.write(b"somebody's data".rjust(4096))
    before = hashlib.sha256(disk.read_bytes()).digest()

    machine.power_on(user_data.encode())
    shown = machine.first_login("1")
    assert re.search(r"\[settings\] is ignored: .*40", shown), shown
    assert re.search(r"\[tenants\] is ignored: .*memory_limt", shown), shown
    assert "/dev/nvme0n1 is not blank" in shown
    assert machine.redis(machine.tenant("shop"), "PING") == ["PONG"]
    assert hashlib.sha256(disk.read_bytes()).digest() == before


def first_machine(scratch: Path) -> set[str]:
    """Gives its secrets."""
    with Machine(scratch / "larder_1.qcow2", scratch / "first") as machine:
        step("first boot")
        machine.power_on(f"{machine.ssh_keys()}hostname = 'pantry'\nnew_login = true\n".encode())
        machine.first_login("1")
        own, token = secrets(machine), machine.tenant("shop")
        assert machine.redis(token, "SET small warm", f"SET blob {BLOB}") == ["OK", "OK"]
        step("updates that are refused")
        refused_updates(machine, scratch)
        updates(machine, token)
        return own


def second_machine(scratch: Path) -> set[str]:
    """It boots as `image/run` does by itself. Gives its secrets."""
    with Machine(scratch / "larder_1.qcow2", scratch / "second", options=()) as machine:
        step("a second machine, with bad user data")
        bad_first_boot(machine, scratch)
        step("a service that hangs is replaced")
        hung_service(machine)
        return secrets(machine)


def tampered_root(scratch: Path) -> None:
    with tarfile.open(scratch / "larder_1.update") as update:
        root = update.extractfile(next(entry for entry in update if entry.name.endswith(".root")))
        assert root
        start = root.read(4096)
    image = scratch / "larder_1.raw"
    with image.open("r+b") as disk:
        # The file system makes no use of its first byte, so only dm-verity can object.
        disk.seek(disk.read(300 << 20).index(start))
        disk.write(b"\1")
    with Machine(image, scratch / "tampered") as machine:
        machine.power_on()
        assert "starting version" not in machine.expect("data block 0 is corrupted.*Kernel panic")


def check_files(scratch: Path) -> None:
    assert (scratch / "larder_1.qcow2").stat().st_size <= 400_000_000
    subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=scratch, check=True)
    assert "linux-image-cloud-amd64 " in (scratch / "larder_1.packages").read_text()
    compare = ["qemu-img", "compare", "-q", "larder_1.raw", "larder_1.vmdk"]
    subprocess.run(compare, cwd=scratch, check=True)


def main(scratch: Path) -> None:
    for name, text in BROKEN.items():
        path = scratch / "broken/etc/systemd/system" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    key = scratch / "update.key"
    build(scratch, key, "3", "update", "--overlay", scratch / "broken")
    build(scratch, key, "2", "update")
    build(scratch, key, "1", "raw,qcow2,vmdk,update")
    check_files(scratch)

    assert not first_machine(scratch) & second_machine(scratch), "two machines share a secret"
    step("a tampered root")
    tampered_root(scratch)
    step("passed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
