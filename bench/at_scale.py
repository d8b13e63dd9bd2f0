"""Measures what more tenants, keys and connections cost, and logins, and doing nothing.

Each part has fresh servers on one CPU, over TLS, with Redis beside Larder where it can do the
same. The load comes from another CPU. Larder's figures cover all its processes.
"""

import argparse
import resource
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from harness.cpu import CpuMeter, process_tree, size_in
from harness.generator import Target
from harness.main import positive, progress, run_main, some_of
from harness.report import comparison, in_turn, markdown, micros, ratio
from harness.rig import QUOTAS, Rig, Servers, add_options, targets

TENANTS = 100
REQUESTS = {
    "get": "--writes 0",
    "get32": "--writes 0 --depth 32",
    "set32": "--writes 100 --depth 32",
}
# Descriptors and ports that are left for other uses.
SPARE = 1500
# For a server to give back what it needed only in passing, and the kernel its closed sockets.
SETTLE_SECONDS = 3
IDLE_SECONDS = 5
# A new tenant's curve begins with a wide sample of its keys, which narrows under load.
AGEING_SECONDS = 8

# A server, and its part of the load.
Side = tuple[Target, str]


def tenants(servers: Servers, options: argparse.Namespace) -> str:
    """The keys and the connections are as many in all."""
    one, many = servers.larder(), servers.larder()
    tokens = [many.add_tenant(f"tenant{n}", **QUOTAS).password for n in range(TENANTS)]
    each = max(1, options.keys // TENANTS)
    connections = f"--connections {TENANTS}"
    few = Target.of(one.child, one.endpoint), f"{connections} --keys {each * TENANTS}"
    more = replace(Target.of(many.child, many.endpoint), tokens=tokens), f"--keys {each}"
    for target, load in (few, more):
        servers.rig.generator.prefill(target, load)
        ageing = replace(servers.rig.generator, seconds=AGEING_SECONDS)
        ageing.round(target, f"{load} --depth 32")
    return growth(servers.rig, ("1 tenant", f"{TENANTS} tenants"), {"Larder": (few, more)})


def keys(servers: Servers, options: argparse.Namespace) -> str:
    counts = max(1, options.keys // 10), options.keys
    few, more = ([(it, f"--keys {n}") for it in pair(servers).values()] for n in counts)
    sides = dict(zip(("Larder", "Redis"), zip(few, more, strict=True), strict=True))
    return growth(servers.rig, (f"{counts[0]:,} keys", f"{counts[1]:,} keys"), sides)


def connections(servers: Servers, options: argparse.Namespace) -> str:
    load = f"--keys {max(1, options.keys // 10)} --connections"
    every = pair(servers) | {"ping": servers.ping()}
    sides = {name: ((it, f"{load} 50"), (it, f"{load} 500")) for name, it in every.items()}
    return growth(servers.rig, ("50 connections", "500 connections"), sides)


def growth(rig: Rig, titles: tuple[str, str], sides: Mapping[str, tuple[Side, Side]]) -> str:
    """CPU per request in each server's second setting, over that in its first."""
    flat = {
        f"{name}, {title}": side
        for name, both in sides.items()
        for title, side in zip(titles, both, strict=True)
    }
    for target, load in flat.values():
        if target.scheme != "ping":
            rig.generator.prefill(target, load)
    rows = [["server", "request", *(f"{title}, µs" for title in titles), "ratio"]]
    for request, words in REQUESTS.items():
        calls = {
            name: partial(rig.generator.round, target, f"{load} {words}")
            for name, (target, load) in flat.items()
        }
        rounds = in_turn(request, calls, rig.rounds)
        for name in sides:
            few, more = (rounds[f"{name}, {title}"] for title in titles)
            rows.append([name, request, *map(str, (micros(few), micros(more), ratio(more, few)))])
    return markdown(rows)


def logins(servers: Servers, _: argparse.Namespace) -> str:
    """Each is a full handshake, AUTH and a close."""
    one_round, load = servers.rig.generator.round, "--logins --connections 8"
    sides = {name: partial(one_round, target, load) for name, target in pair(servers).items()}
    return comparison({"a login": in_turn("logins", sides, servers.rig.rounds)})


def idle(servers: Servers, options: argparse.Namespace) -> str:
    count = options.idle_connections
    larder = servers.larder()
    sides = targets(larder, servers.redis(larder, {"maxclients": count + 100}))
    heading = ["server", "CPU with no connection", f"with {count:,}", "bytes for each"]
    rows = [[*heading, "the kernel's slab, for both ends"]]
    for name, target in sides.items():
        progress(f"{count:,} connections to {name}")
        time.sleep(SETTLE_SECONDS)
        alone, own, kernel = idle_cpu(target), memory(target), slab()
        with servers.rig.generator.running(target, f"--idle --connections {count} --duration 1h"):
            time.sleep(SETTLE_SECONDS)
            held, grown = idle_cpu(target), (memory(target) - own, slab() - kernel)
            if (found := descriptors(target)) < count:
                raise target.child.failure(f"has only {found} descriptors open")
        rows.append([name, alone, held, *(f"{size / count:,.0f}" for size in grown)])
    return markdown(rows)


def pair(servers: Servers) -> dict[str, Target]:
    larder = servers.larder()
    return targets(larder, servers.redis(larder))


def idle_cpu(target: Target) -> str:
    meter = CpuMeter(target.child.process.pid)
    time.sleep(IDLE_SECONDS)
    return f"{meter.seconds() / IDLE_SECONDS:.2%}"


def memory(target: Target) -> int:
    """Code is left out, since its share changes with who else maps it."""
    files = (Path(f"/proc/{pid}/status") for pid in process_tree(target.child.process.pid))
    return sum(size_in(file, field) for file in files for field in ("RssAnon", "RssShmem"))


def slab() -> int:
    return size_in(Path("/proc/meminfo"), "Slab")


def descriptors(target: Target) -> int:
    pids = process_tree(target.child.process.pid)
    return sum(1 for pid in pids for _ in Path(f"/proc/{pid}/fd").iterdir())


def most_connections() -> int:
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    return max(1, min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], high - low) - SPARE)


PARTS: dict[str, Callable[[Servers, argparse.Namespace], str]] = {
    # First, so that no closed socket of another part leaves the slab meanwhile.
    "idle": idle,
    "tenants": tenants,
    "keys": keys,
    "connections": connections,
    "logins": logins,
}


def run(options: argparse.Namespace) -> None:
    rig = Rig(options)
    print(f"{rig} of {options.seconds} s")
    for name in options.cases:
        progress(name)
        with rig.servers() as servers:
            print(f"\n{PARTS[name](servers, options)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/scale", description=__doc__)
    add_options(parser, rounds=5, seconds=0.6)
    add = parser.add_argument
    add("--cases", type=some_of(PARTS), default=list(PARTS), help=f"some of {','.join(PARTS)}")
    add("--keys", type=positive, default=1_000_000, help="at most (default: a million)")
    add(
        "--idle-connections",
        type=positive,
        default=most_connections(),
        help="(default: what the limits on files and ports allow, here %(default)s)",
    )
    run_main(parser, run)


if __name__ == "__main__":
    main()
