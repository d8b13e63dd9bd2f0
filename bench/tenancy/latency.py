"""A quiet tenant's latency on a worker that it shares."""

from dataclasses import replace

from harness.main import progress
from harness.resp import connect
from harness.server import Endpoint, Server

from .neighbours import NEIGHBOURS, Neighbour
from .stage import Figures, Load, Stage, Table

TARGET_MICROS = 1000
# So many that none is throttled.
STORM_SOURCES = 60_000
# Redis buffers every reply to a client that never reads, until the machine is full.
REDIS_OUTPUT_LIMIT = (b"CONFIG", b"SET", b"client-output-buffer-limit", b"normal 4gb 0 0")


def beside_neighbours(stage: Stage) -> Table:
    table = Table("neighbour", "p50", "p99", "p99, run time", "Redis p99", "replies/s", "on Redis")
    with stage.larder({"cache.memory": "2GiB"}) as larder, stage.redis(larder) as redis:
        quiet, busy = larder.add_tenant("quiet"), larder.add_tenant("busy")
        with connect(redis.endpoint) as client:
            client.call(*REDIS_OUTPUT_LIMIT)
        ours, theirs = stage.quiet(larder, quiet), stage.quiet(redis, redis.endpoint)
        table.add("none", *_millis(ours, "p50", "p99", "run_p99"), *_millis(theirs, "p99"), "", "")
        for neighbour in (NEIGHBOURS[name] for name in stage.neighbours):
            progress(neighbour.title)
            ours = _beside(stage, larder, quiet, busy, neighbour)
            theirs = _beside(stage, redis, redis.endpoint, redis.endpoint, neighbour)
            most = min(TARGET_MICROS, theirs["p99"] / 10 if neighbour.beats_redis else 1e9)
            cells = [*_millis(ours, "p50", "p99", "run_p99"), *_millis(theirs, "p99")]
            cells += [f"{side['served']:,.{int(side['served'] < 10)}f}" for side in (ours, theirs)]
            table.add(neighbour.title, *cells, met=ours["p99"] < most)
    return table


def during_storm(stage: Stage) -> Table:
    """A good client logs in again and again meanwhile, from the address that it had before."""
    table = Table("storm", "p99 before", "p99 during", "ratio", "handshakes/s", "good logins/s")
    with stage.larder({}) as larder, stage.redis(larder) as redis:
        for server, sources in ((larder, 1), (larder, STORM_SOURCES), (redis, STORM_SOURCES)):
            before = stage.quiet(server, server.endpoint)
            # The last character alone is wrong, so the secret has to be checked.
            password = server.endpoint.password
            wrong = password[:-1] + ("a" if password[-1] != "a" else "b")
            with (
                stage.load(
                    replace(server.endpoint, password=wrong), Load(50, sources=sources)
                ) as bad,
                stage.load(server.endpoint, Load(1)) as good,
            ):
                during = stage.quiet(server, server.endpoint)
                rates = [f"{bad()['refused']:,.0f}", f"{good()['served']:,.0f}"]
            ratio = during["p99"] / before["p99"]
            cells = [*_millis(before, "p99"), *_millis(during, "p99"), f"{ratio:.1f}", *rates]
            met = ratio <= 2 if server is larder else None
            table.add(f"{server.name}, addresses: {sources:,}", *cells, met=met)
    return table


def _beside(
    stage: Stage, server: Server, quiet: Endpoint, busy: Endpoint, neighbour: Neighbour
) -> Figures:
    with connect(busy) as client:
        client.call(b"FLUSHALL")
        load = neighbour.prepare(client)
    with connect(quiet) as client:
        client.call(b"SET", b"quiet", b"v" * 100)
    with stage.load(busy, load) as done:
        return stage.quiet(server, quiet) | done()


def _millis(figures: Figures, *names: str) -> list[str]:
    return [f"{figures[name] / 1000:.2f} ms" for name in names]
