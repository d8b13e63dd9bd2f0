"""Measures what tenants can do to each other, beside Redis where it has the feature.

It prints a table for each part, and exits with 1 if a figure misses its target.
"""

import argparse
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import BenchError
from harness.cpu import describe_machine
from harness.larder import DRIVERS, build_release
from harness.main import executable, positive
from harness.process import require, take_cpus
from harness.report import markdown
from tenancy import latency, memory, rates
from tenancy.neighbours import NEIGHBOURS
from tenancy.stage import Stage

PARTS = {
    "neighbours": latency.beside_neighbours,
    "storm": latency.during_storm,
    "rates": rates.measure,
    "reserved": memory.reserved_keys,
    "resident": memory.resident,
}


def run(options: argparse.Namespace) -> bool:
    require("redis-server", "redis-server")
    require("chrt", "util-linux")
    times = {"neighbours", "storm"} & set(options.parts)
    if times and subprocess.run(["chrt", "--fifo", "1", "true"], check=False).returncode != 0:
        raise BenchError("timing needs real-time priority: run as root, or raise ulimit -r")
    binary = options.binary or build_release()
    probe = options.probe or build_release("larder-probe")
    server_cpu, client_cpu = take_cpus()
    print(f"machine: {describe_machine()}; io: {options.io}")
    all_met = True
    for name in options.parts:
        with TemporaryDirectory(prefix="larder-bench-") as scratch:
            stage = Stage(
                binary=binary,
                probe=probe,
                scratch=Path(scratch),
                server_cpu=server_cpu,
                client_cpu=client_cpu,
                io=options.io,
                seconds=options.seconds,
                neighbours=options.neighbours,
            )
            table = PARTS[name](stage)
        print(f"\n{markdown(table.rows)}", flush=True)
        all_met &= table.all_met
    return all_met


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/isolation", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    add("--neighbours", nargs="+", choices=NEIGHBOURS, default=list(NEIGHBOURS))
    add("--seconds", type=positive, default=5, help="of each measurement (default: 5)")
    add("--io", choices=["auto", *DRIVERS], default="auto", help="Larder's driver")
    add("--binary", type=executable, help="a larder to use (default: build one)")
    add("--probe", type=executable, help="a larder-probe to use (default: build one)")
    options = parser.parse_args()
    # Leave through the context managers, which stop the servers.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(0 if run(options) else "bench/isolation: a target was missed")
    except (BenchError, OSError) as error:
        sys.exit(f"bench/isolation: {error}")


if __name__ == "__main__":
    main()
