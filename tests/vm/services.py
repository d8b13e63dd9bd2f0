"""What systemd makes of the three units, seen over SSH."""

from machine import Machine

ROLES = ("gateway", "dataplane", "console")
READERS = {
    "gateway/server.pem": "gateway console",
    "console/ca.key": "console",
    "console/server.pem": "console",
    "console/larder.db": "console",
    "admin.token": "console",
    "dataplane/state.json": "dataplane",
}


def properties(machine: Machine, *names: str) -> list[dict[str, str]]:
    units = " ".join(f"larder-{role}" for role in ROLES)
    shown = machine.ssh(f"systemctl show --property={','.join(names)} {units}")
    blocks = (block.splitlines() for block in shown.split("\n\n"))
    return [dict(line.split("=", 1) for line in block) for block in blocks]


def check(machine: Machine, token: str) -> None:
    ping = "WatchdogTimestampMonotonic"
    units = properties(machine, "MainPID", "Type", "ActiveState", "NRestarts", ping)
    for role, unit in zip(ROLES, units, strict=True):
        assert (unit["Type"], unit["ActiveState"], unit["NRestarts"]) == ("notify", "active", "0")
        check_process(machine, role, unit["MainPID"])

    def all_have_pinged() -> bool:
        pairs = zip(units, properties(machine, "MainPID", ping), strict=True)
        return all(a["MainPID"] == b["MainPID"] and a[ping] != b[ping] for a, b in pairs)

    machine.wait_until("a ping of each watchdog", all_have_pinged, pause=5)

    # The port is systemd's, so a client is served although the gateway is not running.
    machine.ssh("systemctl --quiet stop larder-gateway.service")
    assert machine.redis(token, "PING") == ["PONG"]


def check_process(machine: Machine, role: str, pid: str) -> None:
    user = f"larder-{role}"
    reads = f"for f in {' '.join(READERS)}; do ! test -r /var/lib/larder/$f || echo $f; done"
    owner, rings, *readable = machine.ssh(f"""
        awk '/^Uid:/ {{ print $3 }}' /proc/{pid}/status | xargs id -un
        ls -l /proc/{pid}/fd | grep -c io_uring || true
        nsenter -t {pid} -m setpriv --reuid={user} --regid={user} --init-groups sh -c '{reads}'
    """).split()
    assert owner == user
    assert (int(rings) > 0) == (role == "dataplane"), (role, rings)
    assert readable == [file for file, roles in READERS.items() if role in roles], (role, readable)
