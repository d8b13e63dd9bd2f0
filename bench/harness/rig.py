"""Servers on one CPU, and `larder bench` on another."""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from .cpu import describe_machine
from .generator import Generator, Target
from .larder import DRIVERS, Larder, build_release, run_larder
from .main import executable, positive
from .memcached_server import run_memcached
from .process import HOST, free_ports, require, take_cpus
from .redis_server import run_redis
from .server import Server

# Every request is checked against these, and none reaches them.
QUOTAS = {"ops_per_second": 10**8, "bytes_per_second": 10**11, "max_connections": 10**6}


def add_options(parser: argparse.ArgumentParser, rounds: int, seconds: float) -> None:
    add = parser.add_argument
    add("--binary", type=executable, metavar="PATH", help="run this; skip the build")
    add("--rounds", type=positive, default=rounds, help="for each case (default: %(default)s)")
    add("--seconds", type=float, default=seconds, help="of a round (default: %(default)s)")
    add("--io", choices=DRIVERS, default="uring", help="(default: uring)")
    add(
        "--with",
        dest="settings",
        type=setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of every Larder",
    )


def setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


class Rig:
    def __init__(self, options: argparse.Namespace) -> None:
        self.binary: Path = options.binary or build_release()
        self.server_cpu, self.client_cpu = take_cpus()
        self.io: str = options.io
        self.settings: dict[str, object] = dict(options.settings)
        self.rounds: int = options.rounds
        self.generator = Generator(self.binary, self.client_cpu, options.seconds)

    def __str__(self) -> str:
        settings = (f"{key}={value}" for key, value in self.settings.items())
        return "; ".join([describe_machine(), self.io, *settings, f"{self.rounds} rounds"])

    @contextmanager
    def servers(self) -> Iterator["Servers"]:
        with ExitStack() as stack:
            yield Servers(self, stack)


@dataclass(frozen=True)
class Servers:
    """Starts fresh servers, which end together. A peer presents the certificate of a Larder."""

    rig: Rig
    stack: ExitStack

    def larder(self, settings: Mapping[str, object] | None = None) -> Larder:
        rig, settings = self.rig, {**self.rig.settings, **(settings or {})}
        running = run_larder(rig.binary, self.scratch(), rig.server_cpu, rig.io, settings)
        larder = self.stack.enter_context(running)
        larder.change_tenant("default", QUOTAS)
        return larder

    def ping(self) -> Target:
        """A Larder's I/O with no TLS and no cache: what the kernel and the machine alone cost."""
        port = free_ports(1)[0]
        return Target(self.larder({"listen.ping": f"{HOST}:{port}"}).child, "ping", port)

    def redis(
        self,
        beside: Larder,
        settings: Mapping[str, object] | None = None,
        program: Path = Path("redis-server"),
    ) -> Server:
        require(str(program), "redis-server")
        tls = beside.certificate, beside.endpoint.ca_file
        running = run_redis(self.scratch(), self.rig.server_cpu, *tls, settings, program)
        return self.stack.enter_context(running)

    def memcached(self, beside: Larder, mebibytes: int) -> Target:
        require("memcached", "memcached")
        tls = beside.certificate, beside.endpoint.ca_file
        running = run_memcached(self.scratch(), self.rig.server_cpu, *tls, mebibytes)
        return Target.of(*self.stack.enter_context(running), "memcaches")

    def scratch(self) -> Path:
        return Path(self.stack.enter_context(TemporaryDirectory(prefix="larder-bench-")))


def targets(*servers: Server) -> dict[str, Target]:
    return {server.name: Target.of(server.child, server.endpoint) for server in servers}
