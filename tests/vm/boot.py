#!/usr/bin/env python3
"""Builds the image, and takes it through a first boot, a restart and a power cut."""

import re
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import kernel_tls
import services
from machine import Machine, build, step

VERSION = "1.0"
USER_DATA = """\
hostname = "pantry"

[settings]
limits.login_timeout = "10m"

[tenants.seeded]
memory_limit = "8MiB"
"""
# Large enough to go straight to the disk tier.
BLOB = "marmalade" * 20_000
KEYS = [f"key:{number}" for number in range(100)]


def first_boot(machine: Machine) -> None:
    user_data = f'ssh_keys = "not a list"\n{USER_DATA}'
    # As Notepad saves it.
    machine.power_on(user_data.replace("\n", "\r\n").encode("utf-16"))
    shown = machine.first_login(VERSION)
    assert "Console    https://10.0.2.15:8443" in shown
    assert "formatting the blank disk /dev/nvme0n1" in shown
    problems = machine.api("GET", "/appliance")["problems"]
    assert len(problems) == 1 and "ssh_keys is ignored" in problems[0], problems
    assert problems[0] in shown
    assert machine.api("GET", "/tenants/seeded")["memory_limit"] == 8 << 20


def check_health(machine: Machine, token: str) -> None:
    bundle = machine.bundle()
    units, journal = bundle["units.txt"], bundle["journal.txt"]
    assert " failed " not in units and "larder-ssh" not in units, units + journal
    services = bundle["services.txt"]
    assert services.count("ActiveState=active") == 3, services + journal
    assert services.count("NRestarts=0") == 3, services + journal
    assert re.search(r" pantry larder\[\d+\]: .*io_uring works here", journal), journal
    assert '"limits.login_timeout" = "10m"' in bundle["larder.toml"]
    assert "/dev/mapper/root / erofs ro," in bundle["mounts.txt"]
    assert "/dev/nvme0n1 /var/lib/larder/disk ext4" in bundle["mounts.txt"]
    # The image's has less than 2 GiB, and image/run gives the disk 16.
    data = re.search(r"ext4 +(\d+) +\d+ larder-data", bundle["disks.txt"])
    assert data and int(data[1]) > 12 << 30, bundle["disks.txt"]
    everything = "".join(bundle.values())
    for secret in (machine.password, token, "lrd_", "PRIVATE KEY", "marmalade"):
        assert secret not in everything, secret


def check_items(machine: Machine, token: str) -> None:
    values = machine.redis(token, *(f"GET {key}" for key in [*KEYS, "blob"]))
    assert values == [*(f"marmalade-{key}" for key in KEYS), BLOB], [each[:40] for each in values]
    assert machine.api("GET", "/tenants/shop/stats")["disk_bytes"] >= len(BLOB)


def cut_power_under_load(machine: Machine, token: str) -> None:
    command = machine.redis_command(token)
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    client = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, bufsize=0)

    def write() -> None:
        assert client.stdin
        with suppress(BrokenPipeError):
            for turn in range(1 << 30):
                client.stdin.write(f"SET load:{turn % 20} {str(turn % 10) * len(BLOB)}\n".encode())

    threading.Thread(target=write, daemon=True).start()
    try:
        assert client.stdout
        for _ in range(40):
            assert client.stdout.readline() == b"OK\n"
        machine.cut_power()
    finally:
        client.kill()
        client.wait()


def main(scratch: Path) -> None:
    build(scratch, scratch / "update.key", VERSION, "raw")
    image = scratch / f"larder_{VERSION}.raw"
    # A qcow2 is smaller still, and takes long to compress.
    assert image.stat().st_blocks * 512 <= 400_000_000

    with Machine(image, scratch / "machine") as machine:
        step("first boot")
        first_boot(machine)
        token = machine.tenant("shop")
        writes = [*(f"SET {key} marmalade-{key}" for key in KEYS), f"SET blob {BLOB}"]
        assert set(machine.redis(token, *writes)) == {"OK"}
        check_health(machine, token)

        step("restart")
        assert machine.larder("appliance", "restart").stdout == "Restarting.\n"
        assert "FAILED" not in machine.ready(VERSION)
        check_items(machine, token)

        step("power cut under load")
        assert machine.redis(token, "SAVE") == ["OK"]
        cut_power_under_load(machine, token)
        user_data = USER_DATA.replace("[settings]", "[settings]\ntls.kernel = true")
        machine.power_on((machine.ssh_keys() + user_data).encode())
        machine.ready(VERSION)
        check_items(machine, token)
        for value in machine.redis(token, *(f"GET load:{number}" for number in range(20))):
            assert value == value[:1] * len(BLOB), "a torn value"
        assert machine.redis(token, "SET after cut", "GET after") == ["OK", "cut"]
        assert machine.serial().count("Password") == machine.serial().count("formatting") == 1

        step("kernel TLS")
        kernel_tls.check(machine, token, {"blob": BLOB, "after": "cut"})

        step("the services")
        services.check(machine, token)
    step("passed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
