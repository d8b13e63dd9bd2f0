"""Compares Larder's CPU per key of a memcache get over TLS with memcached's.

Both servers share one CPU and one certificate, and take short rounds in turn from
a client on another CPU. Larder's figure covers all its processes.
"""

import argparse
import os
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from against_redis import executable, positive, progress
from harness.cpu import describe_machine, server_and_client_cpus
from harness.larder import build_release, run_larder
from harness.main import run_main
from harness.memcache import Gets, fill, run_memcached, run_round
from harness.process import require
from harness.report import Comparison, Round, table

CASES = {
    "get": Gets(depth=1, width=1, keys=60_000),
    "32 gets, pipelined": Gets(depth=32, width=1, keys=320_000),
    "get of 32 keys": Gets(depth=1, width=32, keys=320_000),
}


def run(options: argparse.Namespace) -> None:
    require("memcached", "memcached")
    require("taskset", "util-linux")
    cpu, client_cpu = server_and_client_cpus()
    binary = options.binary or build_release()
    os.sched_setaffinity(0, {client_cpu})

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
        results = []
        for name, case in CASES.items():
            progress(name)
            rounds: list[list[Round]] = [[], []]
            # The first round warms up, and neither server always runs in the other's wake.
            for seed in range(options.rounds + 1):
                for side in (0, 1) if seed % 2 else (1, 0):
                    rounds[side].append(run_round(*servers[side], case, options.keys, seed))
            results.append(Comparison(name, rounds[0][1:], rounds[1][1:]))

    version = subprocess.check_output(["memcached", "-V"], text=True).strip()
    print(f"{describe_machine()}; Larder {larder.version} on {options.io}; {version}\n")
    print(table(results, "memcached"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/memcached", description=__doc__)
    parser.add_argument("--binary", type=executable, metavar="PATH", help="skip the build")
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--keys", type=positive, default=1_000_000)
    parser.add_argument("--io", choices=["uring", "mio"], default="uring")
    run_main(parser, run)


if __name__ == "__main__":
    main()
