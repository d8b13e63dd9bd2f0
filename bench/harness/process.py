"""Starts pinned child processes, and always ends them."""

import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import BenchError
from .cpu import server_and_client_cpus

HOST = "127.0.0.1"
START_SECONDS = 60
STOP_SECONDS = 30


@dataclass(frozen=True)
class Child:
    """A process that runs in the background, with its output in a file."""

    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def check_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            raise self.failure(f"ended with status {status}")

    def wait_until_ready(self, is_ready: Callable[[], bool]) -> None:
        """Waits for `is_ready`, whose OS errors count as not yet."""
        deadline = time.monotonic() + START_SECONDS
        reason = "it says so"
        while time.monotonic() < deadline:
            self.check_alive()
            try:
                if is_ready():
                    return
            except OSError as error:
                reason = str(error)
            time.sleep(0.1)
        raise self.failure(f"is not ready after {START_SECONDS} s: {reason}")

    def failure(self, what: str) -> BenchError:
        tail = self.log.read_text(errors="replace").splitlines()[-15:]
        return BenchError("\n".join([f"{self.name} {what}", *tail]))


@contextmanager
def background(command: Sequence[str], cpu: int | str, log: Path) -> Iterator[Child]:
    """Runs `command` and all its descendants on one CPU, or a list of them, while the block lasts."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            pinned(command, cpu),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            # Settings in the caller's environment would change what is measured.
            env={k: v for k, v in os.environ.items() if not k.startswith("LARDER_")},
            start_new_session=True,
        )
    try:
        yield Child(Path(command[0]).name, process, log)
    finally:
        process.terminate()
        try:
            process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def pinned(command: Sequence[str], cpu: int | str) -> list[str]:
    return ["taskset", "--cpu-list", str(cpu), *command]


def take_cpus() -> tuple[int, int]:
    """The server's CPU and the client's, to which this process moves. So build first."""
    require("taskset", "util-linux")
    server, client = server_and_client_cpus()
    os.sched_setaffinity(0, {client})
    return server, client


def require(program: str, package: str) -> None:
    if shutil.which(program) is None:
        raise BenchError(f"{program} is missing: install the package {package}")


def free_ports(count: int) -> list[int]:
    """Distinct loopback ports that nothing listens on now."""
    with ExitStack() as held:
        listeners = [held.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
