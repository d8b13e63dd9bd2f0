"""What a benchmark needs to know of a running server."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .process import Child


@dataclass(frozen=True)
class Endpoint:
    """A TLS port on loopback, and how to log in to it."""

    port: int
    ca_file: Path
    password: str


@dataclass(frozen=True)
class Counters:
    commands: int
    hits: int
    misses: int

    def since(self, earlier: "Counters") -> "Counters":
        return Counters(
            self.commands - earlier.commands,
            self.hits - earlier.hits,
            self.misses - earlier.misses,
        )


@dataclass(frozen=True)
class Server:
    name: str
    version: str
    child: Child
    endpoint: Endpoint
    counters: Callable[[], Counters]
