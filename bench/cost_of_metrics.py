"""Measures the part of the dataplane's CPU time that goes to metrics, and fails above 2%.

Two runs differ by more than that, so it is read from a profile of one. The server is under load,
has many tenants, and is scraped every five seconds. What may be metrics is counted as such:
every reading of the clock, and all that the ticker and the console's link do.
"""

import argparse
import re
import subprocess
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import BenchError
from harness.cpu import CpuMeter, describe_machine
from harness.larder import DRIVERS, TENANTS, Larder, build_release, run_larder
from harness.load import CASES, Case, fill, run_round
from harness.main import executable, positive, progress, run_main
from harness.meanwhile import repeating
from harness.perf import record_profile
from harness.process import require, take_cpus
from harness.report import markdown

TARGET = 0.02
SCRAPE_SECONDS = 5
PARTS = ["counting", "clock", "sampling"]
COUNTING = re.compile(r"telemetry|sample_key")
CLOCK = re.compile(r"\[vdso\]|clock_gettime|Timespec|Instant")
SAMPLING_THREADS = ("control", "ticker")


def run(options: argparse.Namespace) -> None:
    require("perf", "linux-perf")
    require("redis-benchmark", "redis-tools")
    binary = options.binary or build_release()
    cpu, client_cpu = take_cpus()

    rows, worst = [["case", "samples", *PARTS, "all", "console, of a core"]], 0.0
    with (
        TemporaryDirectory(prefix="larder-bench-") as scratch,
        run_larder(binary, Path(scratch), cpu, options.io) as larder,
    ):
        progress(f"making {options.tenants:,} tenants and {options.keys:,} keys")
        for number in range(1, options.tenants):
            larder.console.call("POST", TENANTS, {"name": f"tenant-{number}"})
        fill(larder, options.keys)
        for name in ("get", "get32", "set32"):
            progress(name)
            samples, console = profile(larder, CASES[name], client_cpu, Path(scratch), options)
            shares = [samples[part] / samples.total() for part in PARTS]
            cells = [f"{share:.2%}" for share in (*shares, sum(shares))]
            rows.append([name, f"{samples.total():,}", *cells, f"{console:.1%}"])
            worst = max(worst, sum(shares))

    print(f"{describe_machine()}; Larder {larder.version} on {options.io}\n\n{markdown(rows)}")
    if worst >= TARGET:
        raise BenchError(f"the target of {TARGET:.0%} was missed")


def profile(
    larder: Larder, case: Case, cpu: int, scratch: Path, options: argparse.Namespace
) -> tuple[Counter[str], float]:
    """The dataplane's samples by part, and the cores that the console used meanwhile."""
    output = scratch / f"{case.command}{case.depth}.data"
    scraping = repeating(SCRAPE_SECONDS, lambda: larder.console.fetch("GET", "/metrics"))
    with record_profile(larder.pid_of("dataplane"), output, cpu, scratch), scraping:
        console, start = CpuMeter(larder.pid_of("console")), time.monotonic()
        while time.monotonic() < start + options.seconds:
            run_round(larder, case, options.keys, cpu)
        cores = console.seconds() / (time.monotonic() - start)
    script = ["perf", "script", "--hide-call-graph", "-F", "comm,ip,sym,dso", "-i", str(output)]
    samples = Counter(map(part_of, subprocess.check_output(script, text=True).splitlines()))
    if not samples["counting"]:
        raise BenchError("the profile names no function that counts; is the binary stripped?")
    return samples, cores


def part_of(sample: str) -> str:
    if sample.split()[0] in SAMPLING_THREADS:
        return "sampling"
    if COUNTING.search(sample):
        return "counting"
    return "clock" if CLOCK.search(sample) else "serving"


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/metrics", description=__doc__)
    add = parser.add_argument
    add("--binary", type=executable, metavar="PATH", help="skip the build")
    add("--tenants", type=positive, default=1000)
    add("--keys", type=positive, default=1_000_000)
    add("--seconds", type=positive, default=15, help="of each case, at least (default: 15)")
    add("--io", choices=DRIVERS, default="uring")
    run_main(parser, run)


if __name__ == "__main__":
    main()
