"""Compares Larder's CPU per request over TLS with Redis's.

Both servers share one CPU and one certificate, and take short rounds in turn from
redis-benchmark on another CPU. Larder's figure covers all its processes.
"""

import argparse
import json
import os
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import BenchError
from harness.cpu import describe_machine, server_and_client_cpus
from harness.larder import build_release, run_larder
from harness.load import CONNECTIONS, VALUE_BYTES, Case, fill, fill_collections, run_round
from harness.perf import record_profile
from harness.process import require
from harness.redis_server import run_redis
from harness.report import Comparison, Round, table
from harness.server import Server

CASES = {
    "get": Case("get", depth=1, requests=150_000),
    "get32": Case("get", depth=32, requests=1_600_000),
    "set": Case("set", depth=1, requests=150_000),
    "set32": Case("set", depth=32, requests=1_600_000),
    "hget32": Case("hget", depth=32, requests=1_600_000),
    "zadd32": Case("zadd", depth=32, requests=640_000),
    "evalsha": Case("evalsha", depth=1, requests=150_000),
    "evalsha32": Case("evalsha", depth=32, requests=640_000),
}


def main() -> None:
    options = parse_options()
    # Leave through the context managers, which stop the servers.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        run(options)
    except (BenchError, OSError) as error:
        sys.exit(f"bench/redis: {error}")


def run(options: argparse.Namespace) -> None:
    require("redis-server", "redis-server")
    require("redis-benchmark", "redis-tools")
    require("taskset", "util-linux")
    if options.perf:
        require("perf", "linux-perf")
    server_cpu, client_cpu = server_and_client_cpus()
    binary = options.binary or build_release()
    os.sched_setaffinity(0, {client_cpu})

    with ExitStack() as stack:
        enter = stack.enter_context
        scratch = Path(enter(TemporaryDirectory(prefix="larder-bench-")))
        larder = enter(run_larder(binary, scratch, server_cpu, options.io))
        ca_file = larder.endpoint.ca_file
        redis = enter(run_redis(scratch, server_cpu, larder.certificate, ca_file))
        for server in (larder, redis):
            progress(f"loading {options.keys:,} keys into {server.name}")
            fill(server, options.keys)
            fill_collections(server, options.keys)
        if options.perf:
            # The dataplane sleeps through Redis's rounds, so those leave no samples.
            dataplane = larder.pid_of("dataplane")
            enter(record_profile(dataplane, options.perf, client_cpu, scratch))
        results = [compare(name, larder, redis, client_cpu, options) for name in options.cases]

    setup = {
        "machine": describe_machine(),
        "larder": larder.version,
        "redis": redis.version,
        "io": options.io,
        "connections": CONNECTIONS,
        "keys": options.keys,
        "value_bytes": VALUE_BYTES,
        "rounds": options.rounds,
        "profiled": bool(options.perf),
    }
    if options.json:
        cases = [result.as_json(redis.name) for result in results]
        print(json.dumps({**setup, "cases": cases}, indent=2))
    else:
        print("; ".join(f"{key}: {value}" for key, value in setup.items()), end="\n\n")
        print(table(results, redis.name))


def compare(
    name: str, ours: Server, theirs: Server, cpu: int, options: argparse.Namespace
) -> Comparison:
    case = CASES[name]
    sides: list[tuple[Server, list[Round]]] = [(ours, []), (theirs, [])]
    for server, _ in sides:
        warm_up = replace(case, requests=case.requests // 10)
        run_round(server, warm_up, options.keys, cpu)
    for number in range(1, options.rounds + 1):
        # Neither server always runs in the other's wake.
        for server, rounds in sides if number % 2 else reversed(sides):
            rounds.append(run_round(server, case, options.keys, cpu))
        figures = (f"{s.name} {rounds[-1].cpu_micros:.2f} µs" for s, rounds in sides)
        progress(f"{name}, round {number}: {', '.join(figures)}")
    return Comparison(name, *(rounds for _, rounds in sides))


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/redis", description=__doc__)
    add = parser.add_argument
    add("--binary", type=executable, metavar="PATH", help="run this; skip the build")
    add(
        "--cases",
        type=case_names,
        default=list(CASES),
        help=f"some of {','.join(CASES)}; 32 is the pipeline depth (default: all)",
    )
    add("--rounds", type=positive, default=5, help="for each case (default: 5)")
    add("--keys", type=positive, default=1_000_000, help="(default: a million)")
    add("--io", choices=["uring", "mio"], default="uring", help="(default: uring)")
    add("--json", action="store_true", help="print JSON, with every round")
    add(
        "--perf",
        type=Path,
        metavar="FILE",
        help="record a profile of the dataplane, which makes it a little slower",
    )
    return parser.parse_args()


def executable(text: str) -> Path:
    path = Path(text).resolve()
    if not (path.is_file() and os.access(path, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{text} is not an executable file")
    return path


def case_names(text: str) -> list[str]:
    names = [name.strip() for name in text.lower().split(",")]
    if unknown := [name for name in names if name not in CASES]:
        known = ", ".join(CASES)
        raise argparse.ArgumentTypeError(f"no case {unknown[0]!r}; there are {known}")
    return names


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


if __name__ == "__main__":
    main()
