"""Puts load on a server with `larder bench`, and measures the server's CPU time meanwhile."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from .cpu import CpuMeter
from .process import HOST, Child, pinned
from .report import Round
from .server import Endpoint

WARM_UP_SECONDS = 0.2


@dataclass(frozen=True)
class Target:
    """A port of a running server, and how to use it."""

    child: Child
    scheme: str
    port: int
    ca_file: Path | None = None
    tokens: Sequence[str] = ()

    @classmethod
    def of(cls, child: Child, endpoint: Endpoint, scheme: str = "rediss") -> "Target":
        return cls(child, scheme, endpoint.port, endpoint.ca_file, [endpoint.password])

    def plain(self, port: int) -> "Target":
        """The same login, on a RESP port without TLS."""
        return replace(self, scheme="redis", port=port, ca_file=None)


@dataclass(frozen=True)
class Generator:
    """A `load` is options of `larder bench`, with spaces between them."""

    binary: Path
    cpu: int
    # Of a round.
    seconds: float

    def prefill(self, target: Target, load: str) -> int:
        """Stores the keys. Gives how many of a few reads then miss."""
        brief = "--prefill --writes 0 --warm-up 0 --duration 50ms"
        with self.running(target, f"{load} {brief}") as finish:
            return int(finish()["misses"])

    def round(self, target: Target, load: str, at_start: Callable[[], None] | None = None) -> Round:
        """Leaves out the handshakes and the warm-up. No read may miss."""
        timing = f"--warm-up {WARM_UP_SECONDS} --duration {self.seconds}"
        meter = CpuMeter(target.child.process.pid)
        with self.running(target, f"{load} {timing}") as finish:
            meter.restart()
            if at_start:
                at_start()
            run = finish()
        cpu_seconds = meter.seconds()
        if run["misses"] or run["errors"] or not run["requests"]:
            raise target.child.failure(f"did not serve `{load}` in full: {run}")
        # The next round is not to meet this one's connections as they close.
        time.sleep(0.02)
        return Round(run["requests"], cpu_seconds, run["seconds"], run["latency_us"])

    @contextmanager
    def running(self, target: Target, load: str) -> Iterator[Callable[[], Any]]:
        """The block starts with the measuring. It gets a function that waits for the figures."""
        command = [str(self.binary), "bench", f"{target.scheme}://{HOST}:{target.port}", "--json"]
        command += load.split() + ([f"--ca={target.ca_file}"] if target.ca_file else [])
        with NamedTemporaryFile("w") as tokens:
            print(*target.tokens, sep="\n", file=tokens, flush=True)
            command += [f"--tokens={tokens.name}"] if target.tokens else []
            pipe = subprocess.PIPE
            with subprocess.Popen(
                pinned(command, self.cpu), stdout=pipe, stderr=pipe, text=True
            ) as client:
                assert client.stdout and client.stderr
                stdout, stderr, remarks = client.stdout, client.stderr, list[str]()

                def finish() -> Any:
                    remarks.extend(stderr)
                    if client.wait() != 0:
                        raise target.child.failure(f"failed `{load}`: {''.join(remarks)}")
                    return json.load(stdout)["runs"][0]

                try:
                    for line in stderr:
                        if line.startswith("Measuring"):
                            break
                        remarks.append(line)
                    else:
                        finish()
                    yield finish
                finally:
                    client.kill()
