"""Compares Larder's CPU per key of a memcache get over TLS with memcached's.

Both servers share one CPU and one certificate, and take short rounds in turn from
a client on another CPU. Larder's figure covers all its processes.
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.cpu import describe_machine
from harness.larder import DRIVERS, build_release, run_larder
from harness.main import executable, positive, progress, run_main
from harness.memcache import Gets, fill, run_round
from harness.memcached_server import run_memcached, version
from harness.process import require, take_cpus
from harness.report import Rounds, comparison, in_turn

CASES = {
    "get": Gets(depth=1, width=1, keys=60_000),
    "32 gets, pipelined": Gets(depth=32, width=1, keys=320_000),
    "get of 32 keys": Gets(depth=1, width=32, keys=320_000),
}


def run(options: argparse.Namespace) -> None:
    require("memcached", "memcached")
    binary = options.binary or build_release()
    cpu, _ = take_cpus()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="larder-bench-")))
        larder = stack.enter_context(run_larder(binary, scratch, cpu, options.io))
        rival = run_memcached(scratch, cpu, larder.certificate, larder.endpoint.ca_file)
        servers = [
            (larder.child, replace(larder.endpoint, port=larder.memcache_port)),
            stack.enter_context(rival),
        ]
        for child, endpoint in servers:
            progress(f"loading {options.keys:,} keys into {child.name}")
            fill(endpoint, options.keys)
        results: dict[str, Rounds] = {}
        for name, case in CASES.items():
            sides = {
                side: partial(run_round, *server, case, options.keys)
                for side, server in zip(("Larder", "memcached"), servers, strict=True)
            }
            in_turn(f"{name}, to warm up", sides, 1)
            results[name] = in_turn(name, sides, options.rounds)

    print(f"{describe_machine()}; Larder {larder.version} on {options.io}; {version()}\n")
    print(comparison(results))


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/memcached", description=__doc__)
    parser.add_argument("--binary", type=executable, metavar="PATH", help="skip the build")
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--keys", type=positive, default=1_000_000)
    parser.add_argument("--io", choices=DRIVERS, default="uring")
    run_main(parser, run)


if __name__ == "__main__":
    main()
