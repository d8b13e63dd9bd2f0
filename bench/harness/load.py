"""Fills a RESP server, and measures it under redis-benchmark."""

import hashlib
import random
import subprocess
import time
from dataclasses import dataclass

from . import BenchError
from .cpu import CpuMeter
from .process import HOST, pinned
from .report import Round
from .resp import connect
from .server import Counters, Server

CONNECTIONS = 50
VALUE_BYTES = 100
BATCH = 2000
ROUND_SECONDS = 600
# Counters may be published a little after the replies.
COUNTER_SECONDS = 10
# Logins, redis-benchmark's look at the configuration, and our reading of counters.
OVERHEAD_COMMANDS = 2 * CONNECTIONS
FIELDS = 10
# There is one hash, and one member of the sorted set, for this many string keys.
KEYS_PER_COLLECTED = 10
# What is sent for the commands that redis-benchmark's own tests do not cover as wanted.
COLLECTION_COMMANDS = {
    "hget": ["HGET", "hash:__rand_int__", f"field:{FIELDS // 2}"],
    "zadd": ["ZADD", "zset", "__rand_int__", "member:__rand_int__"],
}
SCRIPT = b"return redis.call('get', KEYS[1])"
EVALSHA = ["EVALSHA", hashlib.sha1(SCRIPT).hexdigest(), "1", "key:__rand_int__"]


@dataclass(frozen=True)
class Case:
    command: str
    depth: int
    # Enough that the round's TLS handshakes, which are counted, hardly matter.
    requests: int


CASES = {
    "get": Case("get", depth=1, requests=150_000),
    "get32": Case("get", depth=32, requests=1_600_000),
    "set": Case("set", depth=1, requests=150_000),
    "set32": Case("set", depth=32, requests=1_600_000),
    "hget32": Case("hget", depth=32, requests=1_600_000),
    "zadd32": Case("zadd", depth=32, requests=640_000),
    "evalsha": Case("evalsha", depth=1, requests=150_000),
    "evalsha32": Case("evalsha", depth=32, requests=640_000),
}


def fill(server: Server, keys: int) -> None:
    """Stores each key that redis-benchmark can ask for, and reads a sample back."""
    with connect(server.endpoint) as client:
        client.call(b"SCRIPT", b"LOAD", SCRIPT)
        for start in range(0, keys, BATCH):
            numbers = range(start, min(start + BATCH, keys))
            client.pipeline([(b"SET", _key(n), _value(n)) for n in numbers])
        if (stored := int(client.call(b"DBSIZE") or 0)) != keys:
            raise BenchError(f"{server.name} holds {stored} of {keys} keys")
        sample = random.Random(0).sample(range(keys), min(keys, BATCH))
        found = client.pipeline([(b"GET", _key(n)) for n in sample])
        if found != [_value(n) for n in sample]:
            raise BenchError(f"{server.name} does not return the values it was given")


def fill_collections(server: Server, keys: int) -> None:
    """Stores each small hash that HGET can ask for, and each member that ZADD can move."""
    count = _collected(keys)
    fields = [word for n in range(FIELDS) for word in (b"field:%d" % n, b"%020d" % n)]
    with connect(server.endpoint) as client:
        for start in range(0, count, BATCH):
            numbers = range(start, min(start + BATCH, count))
            client.pipeline([(b"HSET", b"hash:%012d" % n, *fields) for n in numbers])
            client.pipeline([(b"ZADD", b"zset", b"%d" % n, b"member:%012d" % n) for n in numbers])
        if (stored := int(client.call(b"ZCARD", b"zset") or 0)) != count:
            raise BenchError(f"{server.name} holds {stored} of {count} members")


def _collected(keys: int) -> int:
    return max(1, keys // KEYS_PER_COLLECTED)


def _key(number: int) -> bytes:
    return b"key:%012d" % number


def _value(number: int) -> bytes:
    return b"%0*d" % (VALUE_BYTES, number)


def run_round(server: Server, case: Case, keys: int, client_cpu: int) -> Round:
    endpoint = server.endpoint
    words = COLLECTION_COMMANDS.get(case.command)
    options = {
        "-h": HOST,
        "-p": endpoint.port,
        "--cacert": endpoint.ca_file,
        "-a": endpoint.password,
        "-c": CONNECTIONS,
        "-P": case.depth,
        "-n": case.requests,
        "-r": _collected(keys) if words else keys,
        "-d": VALUE_BYTES,
    }
    command = ["redis-benchmark", "--tls", "--csv"]
    command += [str(word) for option in options.items() for word in option]
    command += EVALSHA if case.command == "evalsha" else words or ["-t", case.command]

    before = server.counters()
    meter, start = CpuMeter(server.child.process.pid), time.monotonic()
    try:
        client = subprocess.run(
            pinned(command, client_cpu),
            capture_output=True,
            text=True,
            timeout=ROUND_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise server.child.failure(f"took over {ROUND_SECONDS} s for a round") from None
    wall_seconds = time.monotonic() - start
    if client.returncode != 0:
        raise server.child.failure(f"failed redis-benchmark: {client.stderr.strip()}")
    cpu_seconds = meter.seconds()
    _check_served(server, case, before)
    return Round(case.requests, cpu_seconds, wall_seconds)


def _check_served(server: Server, case: Case, before: Counters) -> None:
    """The server's own counters must agree with the client, and show no miss."""
    hits = case.requests if case.command in ("get", "hget", "evalsha") else 0
    # A script's command is counted as well as the script.
    each = 2 if case.command == "evalsha" else 1
    most = each * (case.requests + CONNECTIONS * case.depth) + OVERHEAD_COMMANDS
    deadline = time.monotonic() + COUNTER_SECONDS
    while True:
        served = server.counters().since(before)
        enough = served.commands >= case.requests and served.hits >= hits
        if enough or time.monotonic() > deadline:
            break
        time.sleep(0.2)
    if not enough or served.misses or served.commands > most:
        raise BenchError(
            f"{server.name} was sent {case.requests} {case.command.upper()}s, but counted {served}"
        )
