"""Measures the latency of GETs over TLS at fixed rates, free of coordinated omission.

First Larder's one worker gets --rate requests a second. Then Larder and Redis each get 80% of
Redis's top rate. The servers share one CPU, and the 50 connections come from another. The rows
"ping" are of listen.ping, and show the pauses that the machine itself makes.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import median

from harness.generator import Target
from harness.main import positive, progress, run_main
from harness.report import Round, Spread, in_turn, markdown, micros
from harness.rig import Rig, add_options, targets

SHARE_OF_TOP = 0.8
PERCENTILES = ["p50", "p99", "p99.9"]


def run(options: argparse.Namespace) -> None:
    rig = Rig(options)
    generator, keys = rig.generator, f"--keys {options.keys}"
    reads = f"{keys} --writes 0{' --timestamps' if options.timestamps else ''}"
    rows = [["server", "depth", "rate", "served", *(f"{it}, ms" for it in PERCENTILES), "CPU, µs"]]

    def measure(sides: dict[str, Target], depth: int, rate: int) -> None:
        load = f"{reads} --depth {depth} --rate {rate}"
        rounds = {side: partial(generator.round, target, load) for side, target in sides.items()}
        for side, done in in_turn(f"{rate:,} at depth {depth}", rounds, rig.rounds).items():
            rows.append([side, str(depth), f"{rate:,}", *cells(done)])

    with rig.servers() as servers:
        larder = servers.larder()
        sides = targets(larder, servers.redis(larder))
        for side, target in sides.items():
            progress(f"loading {options.keys:,} keys into {side}")
            generator.prefill(target, keys)
        control = {"ping": servers.ping()}
        for depth in options.depths:
            measure(targets(larder) | control, depth, options.rate)
        brief = replace(generator, seconds=min(1, options.seconds))
        for depth in options.redis_depths:
            flat_out = {"Redis": partial(brief.round, sides["Redis"], f"{reads} --depth {depth}")}
            top = served(in_turn(f"top rate at depth {depth}", flat_out, rig.rounds)["Redis"])
            measure(sides, depth, round(SHARE_OF_TOP * top))
    print(f"{rig} of {options.seconds} s; {options.keys:,} keys\n\n{markdown(rows)}")


def served(rounds: Sequence[Round]) -> float:
    return median(each.requests / each.wall_seconds for each in rounds)


def cells(rounds: Sequence[Round]) -> list[str]:
    times = (Spread.of(each.latency_micros[it] / 1e3 for each in rounds) for it in PERCENTILES)
    return [f"{served(rounds):,.0f}", *map(str, times), f"{micros(rounds).median:.2f}"]


def depths(text: str) -> list[int]:
    return [positive(word) for word in text.split(",") if word]


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/latency", description=__doc__)
    add_options(parser, rounds=5, seconds=2)
    add = parser.add_argument
    add("--rate", type=positive, default=200_000, help="(default: 200,000)")
    add("--depths", type=depths, default="8,16,32", help="at that rate (default: 8,16,32)")
    add("--redis-depths", type=depths, default="1,32", help="beside Redis (default: 1,32)")
    add("--keys", type=positive, default=1_000_000, help="(default: a million)")
    add("--timestamps", action="store_true", help="take replies' times from the kernel")
    run_main(parser, run)


if __name__ == "__main__":
    main()
