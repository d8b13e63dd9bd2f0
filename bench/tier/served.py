"""The parts that need a whole server."""

import os
import random
import signal
import time
from collections import defaultdict
from contextlib import ExitStack

from harness import BenchError
from harness.main import progress
from harness.report import Spread, markdown
from harness.resp import connect, encode
from harness.server import Endpoint, Server
from tenancy.stage import Load, Stage

SMALL = 4000
BLOB = 1_000_000
KEY = b"key:%012d"


def fill(endpoint: Endpoint, prefix: bytes, count: int, size: int) -> None:
    """The server makes the values, of zeros, so that this is as fast as the disk."""
    progress(f"storing {count:,} values of {size:,} bytes")
    with connect(endpoint) as client:
        for first in range(0, count, 1000):
            keys = (prefix + KEY % n for n in range(first, min(first + 1000, count)))
            client.pipeline([(b"SETRANGE", key, b"%d" % (size - 1), b"x") for key in keys])
        client.call(b"SAVE")


def latency(stage: Stage, rounds: int) -> str:
    """Memory keeps what is promoted for too short a time to matter."""
    with stage.larder({"cache.memory": "512MiB", "disk.size": "8GiB"}) as larder:
        busy = larder.add_tenant("busy", memory_limit="64MiB")
        writer = larder.add_tenant("writer", memory_limit="64MiB", disk_limit="2GiB")
        fill(busy, b"small", 400_000, SMALL)
        fill(busy, b"blob", 1000, BLOB)

        def gets(prefix: bytes, keys: int, count: int) -> bytes:
            return encode([(b"GET", prefix + KEY % n) for n in random.sample(range(keys), count)])

        blob = encode([(b"SET", b"blob", b"v" * BLOB)])
        loads = {
            "nothing": None,
            "reads 4 KB values": (busy, Load(2, gets(b"small", 400_000, 50_000), 50_000)),
            "reads 1 MB blobs": (busy, Load(4, gets(b"blob", 1000, 1000), 1000)),
            "writes 1 MB blobs": (writer, Load(4, blob, 1)),
        }
        taken: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        for _ in range(rounds):
            for name, load in loads.items():
                with ExitStack() as stack:
                    rates = stack.enter_context(stage.load(*load)) if load else dict
                    quiet = stage.quiet(larder, larder.endpoint)
                    millis = (quiet[figure] / 1000 for figure in ("p50", "p99", "run_p99"))
                    taken[name].append((*millis, rates().get("bytes", 0) / 1e6))
    rows = [["the neighbour", "p50, ms", "p99", "p99, run time", "its MB/s"]]
    for name, figures in taken.items():
        rows.append([name, *(str(Spread.of(column)) for column in zip(*figures, strict=True))])
    return markdown(rows)


def start(stage: Stage, rounds: int) -> str:
    count = 10 * 2**30 // SMALL
    with stage.larder({"cache.memory": "256MiB", "disk.size": "12GiB"}) as larder:
        fill(larder.endpoint, b"", count, SMALL)
        seconds = []
        for _ in range(rounds):
            os.kill(larder.pid_of("dataplane"), signal.SIGKILL)
            began = time.monotonic()
            items = _items_when_served(larder)
            seconds.append(time.monotonic() - began)
            if items < count * 0.99:
                raise BenchError(f"only {items} of {count} items came back")
        gib = larder.stats("default")["disk_bytes"] / 2**30
    return f"{items:,} items, {gib:.1f} GiB on disk: served after {Spread.of(seconds)} s"


def _items_when_served(larder: Server) -> int:
    deadline, reason = time.monotonic() + 30, ""
    while time.monotonic() < deadline:
        try:
            with connect(larder.endpoint) as client:
                return int(client.call(b"DBSIZE") or 0)
        except (BenchError, OSError) as error:
            reason = str(error)
            time.sleep(0.1)
    raise larder.child.failure(f"did not come back: {reason}")
