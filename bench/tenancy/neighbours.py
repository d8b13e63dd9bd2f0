"""What a neighbour can do. Each prepares its keys through a client, and gives its load."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from harness.resp import Client, encode

from .stage import Load

SCRIPT = b"local n = 0 for i = 1, tonumber(ARGV[1]) do n = n + i % 7 end return 1"
SCRIPT_SECONDS = 0.03


@dataclass(frozen=True)
class Neighbour:
    title: str
    prepare: Callable[[Client], Load]
    # Whether the quiet tenant's p99 is also to be a tenth of Redis's.
    beats_redis: bool = False


def keys(count: int) -> Iterator[bytes]:
    return (b"key:%08d" % number for number in range(count))


def store(client: Client, count: int, value: bytes) -> None:
    names = list(keys(count))
    for first in range(0, count, 1000):
        client.pipeline([(b"SET", name, value) for name in names[first : first + 1000]])


def repeating(connections: int, *commands: tuple[bytes, ...]) -> Load:
    return Load(connections, encode(commands), len(commands))


def _pipelines(_: Client) -> Load:
    pairs = (((b"SET", key, b"v" * 100), (b"GET", key)) for key in keys(128))
    return repeating(50, *(command for pair in pairs for command in pair))


def _keys(client: Client) -> Load:
    store(client, 500_000, b"v")
    return repeating(1, (b"KEYS", b"*"))


def _script(client: Client) -> Load:
    """Each server gets as many loops as take it 30 ms."""

    def seconds(loops: int) -> float:
        start = time.perf_counter()
        client.call(b"EVAL", SCRIPT, b"0", b"%d" % loops)
        return time.perf_counter() - start

    loops = int(1e6 * SCRIPT_SECONDS / min(seconds(1_000_000) for _ in range(5)))
    return repeating(1, (b"EVAL", SCRIPT, b"0", b"%d" % loops))


def _flushes(_: Client) -> Load:
    return repeating(1, *((b"SET", key, b"v" * 100) for key in keys(100_000)), (b"FLUSHDB",))


def _values(_: Client) -> Load:
    return repeating(4, (b"SET", b"large", b"v" * 10_000_000), (b"GET", b"large"))


def _deaf(client: Client) -> Load:
    client.call(b"SET", b"page", b"v" * 100)
    return Load(1, encode([(b"GET", b"page")]) * 1000)


def _arguments(_: Client) -> Load:
    pairs = (word for key in keys(499_999) for word in (key, b"v"))
    return repeating(1, (b"MSET", *pairs), (b"MGET", *keys(999_999)), (b"DEL", *keys(999_999)))


def _collection(_: Client) -> Load:
    return repeating(1, (b"SADD", b"set", *keys(500_000)), (b"SMEMBERS", b"set"), (b"DEL", b"set"))


def _pattern(client: Client) -> Load:
    client.pipeline([(b"SET", b"a" * 4000 + key, b"v") for key in keys(10)])
    return repeating(1, (b"KEYS", b"*" + b"a" * 1000 + b"b"))


NEIGHBOURS = {
    "pipelines": Neighbour("50 connections at depth 256", _pipelines, beats_redis=True),
    "keys": Neighbour("`KEYS *` on 500,000 keys", _keys, beats_redis=True),
    "script": Neighbour("a 30 ms script", _script, beats_redis=True),
    "flushes": Neighbour("100,000 writes and a flush", _flushes),
    "values": Neighbour("10 MB values on 4 connections", _values),
    "deaf": Neighbour("a client that never reads", _deaf),
    "arguments": Neighbour("commands of a million arguments", _arguments),
    "collection": Neighbour("a set of 500,000: made, read, deleted", _collection),
    "pattern": Neighbour("a pattern that backtracks", _pattern),
    "churn": Neighbour("50 clients that log in and leave", lambda _: Load(50)),
}
