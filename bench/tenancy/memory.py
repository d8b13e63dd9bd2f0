"""What tenants that overfill the cache do to each other's keys, and to the process."""

import time
from contextlib import ExitStack
from pathlib import Path

from harness.cpu import size_in
from harness.main import progress
from harness.resp import Client, connect, encode

from .neighbours import keys, store
from .stage import Stage, Table

MIB = 1 << 20
VALUE = b"v" * 1000


def reserved_keys(stage: Stage) -> Table:
    """In Redis the two are databases, under `allkeys-lru`."""
    memory, reserved, count = 128 * MIB, 32 * MIB, 24_000
    table = Table("reserved keys", "kept", "the neighbour's part of the rest")

    def flood(quiet: Client, busy: Client) -> int:
        store(quiet, count, VALUE)
        store(busy, 5 * memory // len(VALUE), VALUE)
        return quiet.pipeline([(b"GET", key) for key in keys(count)]).count(VALUE)

    with stage.larder({"cache.memory": memory}) as larder, stage.redis(larder) as redis:
        tenants = larder.add_tenant("quiet", memory_reserved=reserved), larder.add_tenant("busy")
        with connect(tenants[0]) as quiet, connect(tenants[1]) as busy:
            kept = flood(quiet, busy)
        share = larder.stats("busy")["memory_bytes"] / (memory - reserved)
        met = kept == count and share >= 0.95
        table.add(larder.name, f"{kept:,} of {count:,}", f"{share:.0%}", met=met)
        with connect(redis.endpoint) as quiet, connect(redis.endpoint) as busy:
            busy.call(b"CONFIG", b"SET", b"maxmemory", b"%d" % memory)
            busy.call(b"CONFIG", b"SET", b"maxmemory-policy", b"allkeys-lru")
            busy.call(b"SELECT", b"1")
            table.add(redis.name, f"{flood(quiet, busy):,} of {count:,}", "")
    return table


def resident(stage: Stage) -> Table:
    """Each tenant writes its part of three times the cache, while one of its clients never reads."""
    memory, tenants, rounds, value = 1024 * MIB, 200, 8, b"v" * 4000
    table = Table("resident memory", "`cache.memory`", "items", "peak", "allowed")
    batch = 3 * memory // tenants // rounds // len(value)
    with stage.larder({"cache.memory": memory}) as larder, ExitStack() as stack:
        names = [f"tenant{number}" for number in range(tenants)]
        endpoints = [larder.add_tenant(name) for name in names]
        writers = [stack.enter_context(connect(endpoint)) for endpoint in endpoints]
        for turn in range(rounds):
            progress(f"filling {tenants} tenants: {turn + 1} of {rounds}")
            written = [b"%d:%b" % (turn, key) for key in keys(batch)]
            for writer in writers:
                writer.pipeline([(b"SET", key, value) for key in written])
            if turn == rounds // 2:
                # They ask for 80 MB each, and then for more for as long as the server listens.
                requests = encode([(b"GET", key) for key in written[-20:]]) * 1000
                for endpoint in endpoints:
                    stack.enter_context(connect(endpoint)).stuff(requests)
        time.sleep(1)
        items = sum(larder.stats(name)["memory_bytes"] for name in names)
        peak = size_in(Path(f"/proc/{larder.pid_of('dataplane')}/status"), "VmHWM")
    allowed = memory * 1.05 + 64 * MIB
    cells = [f"{size / MIB:,.0f} MiB" for size in (memory, items, peak, allowed)]
    table.add(f"{tenants} tenants and slow readers", *cells, met=peak <= allowed)
    return table
