"""Measures resident memory: idle, for each small item, and for each empty tenant.

Redis and memcached get the same items in the same run. Larder's figures are the sum
over all its processes, so pages that they share count once for each.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import BenchError, memcache
from harness.cpu import describe_machine, process_tree, server_and_client_cpus, size_in
from harness.larder import build_release, run_larder
from harness.load import BATCH
from harness.main import executable, positive, progress, run_main
from harness.memcached_server import run_memcached
from harness.process import Child, require
from harness.redis_server import run_redis
from harness.report import markdown
from harness.resp import connect
from harness.server import Endpoint

KEY_BYTES = len(memcache.KEY % 0)
VALUE_BYTES = 32
TTL_SECONDS = 3600
TENANTS = 1000
# Long enough for a server to give back what it needed only in passing.
SETTLE_SECONDS = 5


def run(options: argparse.Namespace) -> None:
    require("redis-server", "redis-server")
    require("memcached", "memcached")
    require("taskset", "util-linux")
    cpu, _ = server_and_client_cpus()
    binary = options.binary or build_release()

    with ExitStack() as stack:
        enter = stack.enter_context
        scratch = Path(enter(TemporaryDirectory(prefix="larder-bench-")))
        larder = enter(run_larder(binary, scratch, cpu, "auto"))
        tls = larder.certificate, larder.endpoint.ca_file
        redis = enter(run_redis(scratch, cpu, *tls))
        servers: list[tuple[str, Child, Endpoint, Callable[[Endpoint, int], None]]] = [
            (larder.name, larder.child, larder.endpoint, fill_resp),
            (f"Redis {redis.version}", redis.child, redis.endpoint, fill_resp),
            ("memcached", *enter(run_memcached(scratch, cpu, *tls)), fill_memcache),
        ]
        rows = [["server", "idle, MiB", "bytes an item beyond key and value"]]
        for name, child, endpoint, fill in servers:
            progress(f"loading {options.items:,} items into {name}")
            idle = resident(child)
            fill(endpoint, options.items)
            overhead = (resident(child) - idle) / options.items - KEY_BYTES - VALUE_BYTES
            rows.append([name, f"{idle / 2**20:.1f}", f"{overhead:.1f}"])

    with (
        TemporaryDirectory(prefix="larder-bench-") as folder,
        run_larder(binary, Path(folder), cpu, "auto") as larder,
    ):
        progress(f"making {TENANTS:,} tenants")
        idle = resident(larder.child)
        for number in range(TENANTS):
            with connect(larder.add_tenant(f"tenant{number}")) as client:
                client.call(b"GET", b"absent")
        each = (resident(larder.child) - idle) / TENANTS

    print(f"{describe_machine()}; Larder {larder.version}\n\n{markdown(rows)}\n")
    print(f"An empty tenant that has had a client: {each / 1024:.1f} KiB")


def resident(server: Child) -> int:
    time.sleep(SETTLE_SECONDS)
    server.check_alive()
    rollups = (Path(f"/proc/{pid}/smaps_rollup") for pid in process_tree(server.process.pid))
    return sum(size_in(path, "Rss") for path in rollups)


def fill_resp(endpoint: Endpoint, items: int) -> None:
    ttl = b"%d" % TTL_SECONDS
    with connect(endpoint) as client:
        for start in range(0, items, BATCH):
            keys = (memcache.KEY % n for n in range(start, min(start + BATCH, items)))
            client.pipeline([(b"SET", key, b"v" * VALUE_BYTES, b"EX", ttl) for key in keys])
        if (stored := int(client.call(b"DBSIZE") or 0)) != items:
            raise BenchError(f"the server holds {stored} of {items} items")


def fill_memcache(endpoint: Endpoint, items: int) -> None:
    memcache.fill(endpoint, items, VALUE_BYTES, TTL_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/memory", description=__doc__)
    parser.add_argument("--binary", type=executable, metavar="PATH", help="skip the build")
    parser.add_argument("--items", type=positive, default=3_000_000)
    run_main(parser, run)


if __name__ == "__main__":
    main()
