"""Puts a load of text-protocol gets on memcached or on Larder."""

import random
import select
import socket
import ssl
import time
from contextlib import ExitStack
from dataclasses import dataclass

from . import BenchError
from .cpu import CpuMeter
from .load import CONNECTIONS, VALUE_BYTES
from .process import HOST, Child
from .report import Round
from .server import Endpoint

TIMEOUT_SECONDS = 20
# Stores at a time. They fit one TLS record: memcached may stall on a longer pipeline.
BATCH = 100
KEY = b"key:%012d"
ITEM = b"VALUE %b 0 %d\r\n%%0%dd\r\n" % (KEY, VALUE_BYTES, VALUE_BYTES)
END = b"END\r\n"


@dataclass(frozen=True)
class Gets:
    """Each connection sends `depth` gets of `width` keys, and waits for their replies."""

    depth: int
    width: int
    # In a round, over all connections.
    keys: int


def fill(endpoint: Endpoint, keys: int, size: int = VALUE_BYTES, ttl: int = 0) -> None:
    with connect(endpoint) as stream:
        for start in range(0, keys, BATCH):
            numbers = range(start, min(start + BATCH, keys))
            store = b"set %b 0 %d %d\r\n%0*d\r\n"
            stream.sendall(b"".join(store % (KEY % n, ttl, size, size, n) for n in numbers))
            _expect(stream, b"STORED\r\n" * len(numbers))


def run_round(server: Child, endpoint: Endpoint, case: Gets, keys: int) -> Round:
    """Checks every byte of every reply. The requests are made before the clock starts."""
    choose = random.randrange
    exchanges = []
    for _ in range(case.keys // (case.depth * case.width)):
        gets = [[choose(keys) for _ in range(case.width)] for _ in range(case.depth)]
        request = b"".join(b"get %b\r\n" % b" ".join(KEY % n for n in get) for get in gets)
        reply = b"".join(b"".join(ITEM % (n, n) for n in get) + END for get in gets)
        exchanges.append((request, reply))
    served = len(exchanges) * case.depth * case.width

    with ExitStack() as stack:
        streams = [stack.enter_context(connect(endpoint)) for _ in range(CONNECTIONS)]
        by_descriptor = {stream.fileno(): stream for stream in streams}
        poller = stack.enter_context(select.epoll())
        awaited: dict[int, bytes] = {}

        def send(descriptor: int) -> None:
            if exchanges:
                request, awaited[descriptor] = exchanges.pop()
                by_descriptor[descriptor].sendall(request)

        meter, start = CpuMeter(server.process.pid), time.monotonic()
        for descriptor in by_descriptor:
            poller.register(descriptor, select.EPOLLIN)
            send(descriptor)
        while awaited:
            if not (events := poller.poll(TIMEOUT_SECONDS)):
                raise server.failure("stopped answering")
            for descriptor, _ in events:
                _expect(by_descriptor[descriptor], awaited.pop(descriptor))
                send(descriptor)
        wall_seconds = time.monotonic() - start
        return Round(served, meter.seconds(), wall_seconds)


def connect(endpoint: Endpoint) -> ssl.SSLSocket:
    tls = ssl.create_default_context(cafile=endpoint.ca_file)
    with socket.create_connection((HOST, endpoint.port), TIMEOUT_SECONDS) as plain:
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream = tls.wrap_socket(plain, server_hostname=HOST)
    login = f"default {endpoint.password}".encode()
    stream.sendall(b"set login 0 0 %d\r\n%b\r\n" % (len(login), login))
    _expect(stream, b"STORED\r\n")
    return stream


def _expect(stream: ssl.SSLSocket, reply: bytes) -> None:
    while reply:
        received = stream.recv(len(reply))
        if not received or not reply.startswith(received):
            raise BenchError(f"the server answered {received[:80]!r}, not {reply[:80]!r}")
        reply = reply[len(received) :]
