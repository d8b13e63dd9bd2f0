"""Compares Larder's CPU per request over TLS with that of Redis, Valkey and memcached.

The servers share one CPU and one certificate, and take short rounds in turn from 50 connections
on another CPU. Larder has quotas and metrics on, and its figure covers all its processes. A ratio
is that of requests for a CPU-second, so more is better for Larder.
"""

import argparse
import json
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from harness import BenchError, load, memcached_server
from harness.larder import Larder
from harness.main import executable, positive, progress, run_main, some_of
from harness.perf import record_profile
from harness.process import require
from harness.report import Rounds, comparison, in_turn
from harness.rig import Rig, Servers, add_options, targets
from harness.server import Server

MIB = 1 << 20


@dataclass(frozen=True)
class Contents:
    """What the servers hold. Each kind gets fresh ones."""

    size: int
    # It has --keys over this many.
    key_divisor: int = 1
    evicts: bool = False

    def mebibytes(self, keys: int) -> int:
        """Either half of what the keys and values take, or far more than they need."""
        return max(4, keys * (self.size + 16) // 2 // MIB) if self.evicts else 4096


SMALL = Contents(100)
FULL = Contents(100, evicts=True)
LARGE = Contents(256 << 10, key_divisor=1000)
CASES = {
    "get": (SMALL, "--writes 0"),
    "get32": (SMALL, "--writes 0 --depth 32"),
    "set32": (SMALL, "--writes 100 --depth 32"),
    "evict32": (FULL, "--writes 100 --depth 32"),
    "get256k": (LARGE, "--writes 0"),
}
# So many that each write is of a new key.
ENDLESS_KEYS = 10**11


def run(options: argparse.Namespace) -> None:
    known = load.CASES if options.redis_benchmark else CASES
    try:
        names = some_of(known)(options.cases) if options.cases else list(known)
    except argparse.ArgumentTypeError as error:
        raise BenchError(f"--cases: {error}") from None
    kinds = {name: SMALL if options.redis_benchmark else CASES[name][0] for name in names}
    if options.perf and len(set(kinds.values())) > 1:
        raise BenchError("--perf records one server, so choose --cases that share their keys")

    rig, results, versions = Rig(options), dict[str, Rounds](), []
    for contents in dict.fromkeys(kinds.values()):
        with rig.servers() as servers:
            larder, peers = start(servers, contents, options)
            versions = [f"{server.name} {server.version}" for server in (larder, *peers)]
            chosen = [name for name in names if kinds[name] == contents]
            if options.redis_benchmark:
                results |= under_redis_benchmark(servers, larder, peers, chosen, options)
            else:
                results |= under_generator(servers, larder, peers, chosen, options)
                versions.append(memcached_server.version())

    setup = f"{rig}; {options.keys:,} keys; {', '.join(versions)}"
    if options.json:
        print(json.dumps({"setup": setup, "cases": results}, default=asdict, indent=2))
    else:
        print(f"{setup}\n\n{comparison(results)}")


def start(
    servers: Servers, contents: Contents, options: argparse.Namespace
) -> tuple[Larder, list[Server]]:
    larder, settings = servers.larder(), {}
    if contents.evicts:
        memory = contents.mebibytes(options.keys) * MIB
        larder.change_tenant("default", {"memory_limit": memory})
        # Redis counts its connections' buffers too.
        settings = {"maxmemory": memory + 4 * MIB, "maxmemory-policy": "allkeys-lru"}
    programs = [Path("redis-server"), *filter(None, [options.valkey])]
    return larder, [servers.redis(larder, settings, program) for program in programs]


def under_generator(
    servers: Servers,
    larder: Larder,
    peers: list[Server],
    names: list[str],
    options: argparse.Namespace,
) -> dict[str, Rounds]:
    rig, contents = servers.rig, CASES[names[0]][0]
    keys, size = max(1, options.keys // contents.key_divisor), f"--size {contents.size}"
    sides = targets(larder, *peers)
    sides["memcached"] = servers.memcached(larder, contents.mebibytes(keys))
    for side, target in sides.items():
        progress(f"loading {keys:,} keys into {side}")
        if bool(rig.generator.prefill(target, f"--keys {keys} {size}")) != contents.evicts:
            raise BenchError(f"{side} {'is not full' if contents.evicts else 'has lost keys'}")
    profile(servers, larder, options)
    results = {}
    for name in names:
        words = f"--keys {ENDLESS_KEYS if contents.evicts else keys} {size} {CASES[name][1]}"
        rounds = {side: partial(rig.generator.round, it, words) for side, it in sides.items()}
        results[name] = in_turn(name, rounds, rig.rounds)
    return results


def under_redis_benchmark(
    servers: Servers,
    larder: Larder,
    peers: list[Server],
    names: list[str],
    options: argparse.Namespace,
) -> dict[str, Rounds]:
    require("redis-benchmark", "redis-tools")
    sides, cpu = [larder, *peers], servers.rig.client_cpu
    for server in sides:
        progress(f"loading {options.keys:,} keys into {server.name}")
        load.fill(server, options.keys)
        load.fill_collections(server, options.keys)
    profile(servers, larder, options)
    results = {}
    for name in names:
        case = load.CASES[name]
        for server in sides:
            load.run_round(server, replace(case, requests=case.requests // 10), options.keys, cpu)
        rounds = {it.name: partial(load.run_round, it, case, options.keys, cpu) for it in sides}
        results[name] = in_turn(name, rounds, options.rounds)
    return results


def profile(servers: Servers, larder: Larder, options: argparse.Namespace) -> None:
    """The dataplane sleeps through the peers' rounds, so those leave no samples."""
    if options.perf:
        require("perf", "linux-perf")
        pid, cpu = larder.pid_of("dataplane"), servers.rig.client_cpu
        servers.stack.enter_context(record_profile(pid, options.perf, cpu, servers.scratch()))


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/redis", description=__doc__)
    add_options(parser, rounds=5, seconds=1)
    add = parser.add_argument
    add("--cases", help=f"some of {','.join(CASES)}; 32 is the pipeline depth (default: all)")
    add("--keys", type=positive, default=1_000_000, help="(default: a million)")
    add("--valkey", type=executable, metavar="PATH", help="a valkey-server that has TLS")
    add(
        "--redis-benchmark",
        action="store_true",
        help=f"use that client, without memcached; the cases are then {','.join(load.CASES)}",
    )
    add("--json", action="store_true", help="print JSON, with every round")
    add("--perf", type=Path, metavar="FILE", help="record a profile of the dataplane")
    run_main(parser, run)


if __name__ == "__main__":
    main()
