"""Compares settings of Larder's I/O with the defaults: CPU and system calls for a request.

Each variant is a server of its own. They share one CPU, and take short rounds in turn from 50
connections on another. System calls are counted by perf, in a first round that is not timed.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from harness import BenchError
from harness.generator import Generator, Target
from harness.main import positive, progress, run_main, some_of
from harness.perf import SystemCalls
from harness.process import HOST, free_ports, require
from harness.report import in_turn, markdown, micros, ratio
from harness.rig import QUOTAS, Rig, Servers, add_options, setting

# Each is one or more settings, with spaces between them.
VARIANTS = [
    "dataplane.io=mio",
    "dataplane.io=tokio",
    "dataplane.coalesce=false",
    "dataplane.receive=single",
    "dataplane.receive=registered",
    "dataplane.zero_copy=off",
    "dataplane.zero_copy=always",
    "dataplane.sqpoll=true",
]
DEFAULT = "default"
SMALL = "--keys 100000 --size 100"
LARGE = "--keys 200 --size 256KiB"
# The port and tenant, and the load. Reads come first, since writes may evict what they need.
CASES = {
    "tls-get": ("tls", f"{SMALL} --writes 0"),
    "plain-get": ("plain", f"{SMALL} --writes 0"),
    "tls-get256k": ("tls-large", f"{LARGE} --writes 0"),
    "plain-get256k": ("plain-large", f"{LARGE} --writes 0"),
    "tls-set": ("tls", f"{SMALL} --writes 100"),
    "plain-set": ("plain", f"{SMALL} --writes 100"),
    "tls-set256k": ("tls-large", f"{LARGE} --writes 100"),
    "plain-set256k": ("plain-large", f"{LARGE} --writes 100"),
    "ping": ("ping", ""),
    "echo": ("echo", "--size 100"),
}
COUNTING_SECONDS = 0.25


def run(options: argparse.Namespace) -> None:
    require("perf", "linux-perf")
    rig, cases = Rig(options), [case for case in CASES if case in options.cases]
    with rig.servers() as servers:
        modes = {}
        for variant in [DEFAULT, *(options.set or VARIANTS)]:
            with left_out_if_failing(variant):
                modes[variant] = start(servers, variant)
        results = [measure(rig, modes, case, options.depth) for case in cases]
    print(f"{rig} of {options.seconds} s; depth {options.depth}")
    for place, title in enumerate(("CPU, over the default's µs", "system calls a request")):
        rows = [[mode, *(it[place].get(mode, "failed") for it in results)] for mode in modes]
        print(f"\n{markdown([[title, *cases], *rows])}")


def measure(
    rig: Rig, modes: dict[str, dict[str, Target]], case: str, depth: int
) -> tuple[dict[str, str], dict[str, str]]:
    """The cells of both tables, by variant."""
    port, load = CASES[case][0], f"{CASES[case][1]} --depth {depth}"
    counter, calls = replace(rig.generator, seconds=COUNTING_SECONDS), {}
    for variant, ports in modes.items():
        with left_out_if_failing(variant):
            calls[variant] = f"{system_calls(counter, ports[port], load):.2f}"
    sides = {variant: partial(rig.generator.round, modes[variant][port], load) for variant in calls}
    rounds = in_turn(case, sides, rig.rounds)
    cpu = {variant: str(ratio(done, rounds[DEFAULT])) for variant, done in rounds.items()}
    return cpu | {DEFAULT: str(micros(rounds[DEFAULT]))}, calls


@contextmanager
def left_out_if_failing(variant: str) -> Iterator[None]:
    """A kernel may well lack what a variant needs."""
    try:
        yield
    except BenchError as error:
        if variant == DEFAULT:
            raise
        progress(f"leaving out {variant}: {error}")


def start(servers: Servers, variant: str) -> dict[str, Target]:
    progress(f"starting {variant}")
    ports = dict(zip(("plain_resp", "ping", "echo"), free_ports(3), strict=True))
    settings = {f"listen.{name}": f"{HOST}:{port}" for name, port in ports.items()}
    settings["cache.memory"] = "512MiB"
    if variant != DEFAULT:
        settings.update(map(setting, variant.split()))
    larder = servers.larder(settings)
    small = Target.of(larder.child, larder.endpoint)
    large = Target.of(larder.child, larder.add_tenant("large", **QUOTAS))
    servers.rig.generator.prefill(small, SMALL)
    servers.rig.generator.prefill(large, LARGE)
    return {
        "tls": small,
        "tls-large": large,
        "plain": small.plain(ports["plain_resp"]),
        "plain-large": large.plain(ports["plain_resp"]),
        "ping": Target(larder.child, "ping", ports["ping"]),
        "echo": Target(larder.child, "echo", ports["echo"]),
    }


def system_calls(generator: Generator, target: Target, load: str) -> float:
    """For one request."""
    with SystemCalls.counting(target.child.process.pid, generator.cpu) as calls:
        requests = generator.round(target, load, calls.start).requests
    return calls.count / requests


def variant(text: str) -> str:
    return " ".join("=".join(setting(pair)) for pair in text.split()) or DEFAULT


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/modes", description=__doc__)
    add_options(parser, rounds=3, seconds=0.5)
    add = parser.add_argument
    add(
        "--set",
        type=variant,
        action="append",
        metavar="'KEY=VALUE ...'",
        help=f"one variant; give it again for more (default: {'; '.join(VARIANTS)})",
    )
    add("--cases", type=some_of(CASES), default=list(CASES), help=f"some of {','.join(CASES)}")
    add("--depth", type=positive, default=1, help="of the pipelines (default: 1)")
    run_main(parser, run)


if __name__ == "__main__":
    main()
