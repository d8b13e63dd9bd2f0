"""Just enough of a RESP client to load keys and read counters."""

import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from . import BenchError
from .process import HOST
from .server import Endpoint

TIMEOUT_SECONDS = 60


def encode(commands: Sequence[Sequence[bytes]]) -> bytes:
    parts = []
    for command in commands:
        parts.append(b"*%d\r\n" % len(command))
        parts.extend(b"$%d\r\n%b\r\n" % (len(word), word) for word in command)
    return b"".join(parts)


class Client:
    def __init__(self, stream: ssl.SSLSocket) -> None:
        self._stream = stream
        self._replies = stream.makefile("rb")

    def call(self, *command: bytes) -> bytes | None:
        return self.pipeline([command])[0]

    def pipeline(self, commands: Sequence[Sequence[bytes]]) -> list[bytes | None]:
        """Sends all, then reads all. No reply may be an aggregate or an error."""
        self._stream.sendall(encode(commands))
        return [self._reply() for _ in commands]

    def stuff(self, requests: bytes) -> None:
        """Sends `requests` over and over, and reads nothing, until the server takes no more."""
        self._stream.settimeout(0.03)
        with suppress(TimeoutError):
            while True:
                self._stream.sendall(requests)

    def close(self) -> None:
        self._replies.close()
        self._stream.close()

    def _reply(self) -> bytes | None:
        line = self._replies.readline()
        kind, text = line[:1], line[1:-2]
        if kind in (b"+", b":"):
            return text
        if kind == b"$":
            return None if text == b"-1" else self._replies.read(int(text) + 2)[:-2]
        if not line:
            raise ConnectionError("the server closed the connection")
        raise BenchError(f"the server answered {line!r}")


@contextmanager
def connect(endpoint: Endpoint) -> Iterator[Client]:
    tls = ssl.create_default_context(cafile=endpoint.ca_file)
    with socket.create_connection((HOST, endpoint.port), TIMEOUT_SECONDS) as plain:
        client = Client(tls.wrap_socket(plain, server_hostname=HOST))
    try:
        client.call(b"AUTH", endpoint.password.encode())
        yield client
    finally:
        client.close()
