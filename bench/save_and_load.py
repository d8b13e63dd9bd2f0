"""Times the save and the load of a snapshot beside Redis's, and what a save costs a quiet client."""

import argparse
import random
import string
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import BenchError
from harness.cpu import describe_machine, size_in
from harness.larder import Larder, build_release
from harness.main import executable, positive, progress, run_main
from harness.process import require, take_cpus
from harness.report import Spread, markdown
from harness.resp import connect
from harness.server import Server
from tenancy.stage import Stage

KEY = b"key:%012d"
MIB = 2**20
TEXT_BYTES = 32 * MIB
# For the memory of a flush to be freed, so that a load does not pay for that.
SETTLE_SECONDS = 3


def run(options: argparse.Namespace) -> None:
    require("redis-server", "redis-server")
    binary = options.binary or build_release()
    probe = options.probe or build_release("larder-probe")
    cpus = take_cpus()
    items = options.mib * MIB // (len(KEY % 0) + options.value_bytes)
    print(f"{describe_machine()}; {items:,} items with values of {options.value_bytes:,} bytes")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="larder-bench-")))
        stage = Stage(binary, probe, scratch, *cpus, "auto", options.seconds, [])
        larder = stack.enter_context(stage.larder({"cache.memory": f"{3 * options.mib + 64}MiB"}))
        if options.part == "latency":
            fill([larder], items, options.value_bytes)
            print(f"\n{latency(stage, larder, options.rounds)}")
        else:
            redis = stack.enter_context(stage.redis(larder))
            fill([larder, redis], items, options.value_bytes)
            print(f"\n{speed(scratch, larder, redis, items, options.rounds)}")


def fill(servers: list[Server], items: int, value_bytes: int) -> None:
    """The values are pieces of a text of made-up words, which compresses a little."""
    progress("filling")
    dice = random.Random(0)
    words = ["".join(dice.choices(string.ascii_lowercase, k=7)) for _ in range(1000)]
    text = " ".join(dice.choices(words, k=TEXT_BYTES // 8)).encode() + b" " * value_bytes
    batch = max(1, MIB // (value_bytes + 100))
    with ExitStack() as stack:
        clients = [stack.enter_context(connect(server.endpoint)) for server in servers]
        for first in range(0, items, batch):
            command = [b"MSET"]
            for number in range(first, min(first + batch, items)):
                start = number * value_bytes % TEXT_BYTES
                command += KEY % number, text[start : start + value_bytes]
            for client in clients:
                client.call(*command)


def speed(scratch: Path, larder: Larder, redis: Server, items: int, rounds: int) -> str:
    dataplane = larder.pid_of("dataplane")
    ways: dict[str, tuple[Server, int, bytes, bytes]] = {
        "Larder": (larder, dataplane, b"SAVE", b"LOAD"),
        f"Redis {redis.version}": (redis, redis.child.process.pid, b"SAVE", b"DEBUG RELOAD NOSAVE"),
        "Larder, FAST": (larder, dataplane, b"SAVE FAST", b"LOAD FAST"),
    }
    taken: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for number in range(rounds):
        for name, (server, pid, save, load) in ways.items():
            progress(f"round {number + 1}: {name}")
            saving = timed(server, pid, save)
            with connect(server.endpoint) as client:
                client.call(b"FLUSHALL")
                time.sleep(SETTLE_SECONDS)
                loading = timed(server, pid, load)
                if (loaded := int(client.call(b"DBSIZE") or 0)) != items:
                    raise BenchError(f"{name} loaded {loaded} of {items} items")
            file = next(scratch.rglob("*.snap" if server is larder else "*.rdb"))
            taken[name].append((*saving, *loading, file.stat().st_size / MIB))
    rows = [["", "save, s", "extra MiB", "load, s", "extra MiB", "file, MiB"]]
    for name, figures in taken.items():
        rows.append([name, *(str(Spread.of(column)) for column in zip(*figures, strict=True))])
    return markdown(rows)


def timed(server: Server, pid: int, command: bytes) -> tuple[float, float]:
    """Its seconds, and the MiB by which the peak of resident memory passes both its ends."""

    def mib(field: str) -> float:
        return size_in(Path(f"/proc/{pid}/status"), field) / MIB

    with connect(server.endpoint) as client:
        # This starts the peak again.
        Path(f"/proc/{pid}/clear_refs").write_text("5")
        before, start = mib("VmRSS"), time.monotonic()
        client.call(*command.split())
        seconds = time.monotonic() - start
    if command.startswith(b"SAVE"):
        return seconds, mib("VmHWM") - before
    return seconds, mib("VmHWM") - mib("VmRSS")


def latency(stage: Stage, larder: Larder, rounds: int) -> str:
    names = ("p50", "p99", "run_p99")
    taken: dict[bytes, list[dict[str, float]]] = {b"": [], b"SAVE": [], b"SAVE FAST": []}
    with connect(larder.endpoint) as client, ThreadPoolExecutor(1) as pool:
        client.call(b"SET", b"quiet", b"v" * 100)
        for _ in range(rounds):
            for command, figures in taken.items():
                quiet = pool.submit(stage.quiet, larder, larder.endpoint)
                while command and not quiet.done():
                    client.call(*command.split())
                figures.append(quiet.result())
    rows = [["meanwhile", "p50, ms", "p99", "p99, run time"]]
    for command, figures in taken.items():
        cells = (Spread.of(each[name] / 1000 for each in figures) for name in names)
        rows.append([command.decode() or "nothing", *map(str, cells)])
    return markdown(rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/snapshots", description=__doc__)
    add = parser.add_argument
    add("part", choices=["speed", "latency"])
    add("--mib", type=positive, default=1024, help="of keys and values (default: 1024)")
    add("--value-bytes", type=positive, default=1000, help="default: 1000")
    add("--rounds", type=positive, default=3, help="default: 3")
    add("--seconds", type=positive, default=3, help="of each timing of the client (default: 3)")
    add("--binary", type=executable, metavar="PATH", help="skip the build of larder")
    add("--probe", type=executable, metavar="PATH", help="skip the build of larder-probe")
    run_main(parser, run)


if __name__ == "__main__":
    main()
