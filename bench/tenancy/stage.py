"""The servers and clients that every part uses."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile

from harness import BenchError
from harness.cpu import process_tree
from harness.larder import Larder, run_larder
from harness.process import pinned
from harness.redis_server import run_redis
from harness.server import Endpoint, Server

WARM_UP = 1.5

Figures = dict[str, float]


@dataclass(frozen=True)
class Load:
    """Each connection sends `requests`, reads `replies`, and starts again.

    With no requests it logs in and leaves instead.
    """

    connections: int
    requests: bytes = b""
    replies: int = 0
    # How many addresses of 127.1.0.0/16 it connects from. With none, it is 127.0.0.1.
    sources: int = 0


class Table:
    def __init__(self, *header: str) -> None:
        self.rows = [[*header, "target"]]
        self.all_met = True

    def add(self, *cells: str, met: bool | None = None) -> None:
        self.rows.append([*cells, {None: "", True: "met", False: "MISSED"}[met]])
        self.all_met &= met is not False


@dataclass(frozen=True)
class Stage:
    binary: Path
    probe: Path
    scratch: Path
    server_cpu: int
    client_cpu: int
    io: str
    seconds: int
    neighbours: Sequence[str]

    @contextmanager
    def larder(self, settings: Mapping[str, object]) -> Iterator[Larder]:
        """Its worker has the server's CPU, and the dataplane's other threads may use either.

        The gateway and the console share the busy clients' CPU.
        """
        with run_larder(self.binary, self.scratch, self.server_cpu, self.io, settings) as larder:
            dataplane = larder.pid_of("dataplane")
            # The supervisor keeps its CPUs, since a process that it restarts inherits them.
            supervisor = larder.child.process.pid
            for pid in set(process_tree(supervisor)) - {supervisor}:
                for task in Path(f"/proc/{pid}/task").iterdir():
                    thread = int(task.name)
                    if pid != dataplane:
                        os.sched_setaffinity(thread, {self.client_cpu})
                    elif not (task / "comm").read_text().startswith("worker"):
                        os.sched_setaffinity(thread, {self.server_cpu, self.client_cpu})
            yield larder

    def redis(self, beside: Larder) -> AbstractContextManager[Server]:
        return run_redis(self.scratch, self.server_cpu, beside.certificate, beside.endpoint.ca_file)

    def quiet(self, server: Server, endpoint: Endpoint) -> Figures:
        """Percentiles of a quiet client's latency, in microseconds."""
        pid = server.pid_of("dataplane") if isinstance(server, Larder) else server.child.process.pid
        serving = ("worker-0\n", "redis-server\n")
        tasks = Path(f"/proc/{pid}/task").iterdir()
        task = next(task for task in tasks if (task / "comm").read_text() in serving)
        prefix = pinned(["chrt", "--fifo", "1"], self.server_cpu)
        with self._probe(endpoint, prefix, ["quiet", f"--schedstat={task}/schedstat"]) as figures:
            return figures()

    @contextmanager
    def load(self, endpoint: Endpoint, load: Load) -> Iterator[Callable[[], Figures]]:
        """Runs below the server's background threads, which would have a CPU to spare."""
        role = ["load", f"--connections={load.connections}", f"--replies={load.replies}"]
        if load.sources:
            role.insert(0, f"--sources={load.sources}")
        with NamedTemporaryFile(dir=self.scratch) as file:
            if load.requests:
                Path(file.name).write_bytes(load.requests)
                role.append(f"--requests={file.name}")
            with self._probe(endpoint, ["chrt", "--idle", "0"], role) as figures:
                yield figures

    @contextmanager
    def _probe(
        self, endpoint: Endpoint, prefix: list[str], role: list[str]
    ) -> Iterator[Callable[[], Figures]]:
        command = [*prefix, str(self.probe), f"--port={endpoint.port}"]
        command += [f"--ca-file={endpoint.ca_file}", f"--password={endpoint.password}"]
        command += [f"--warm-up={WARM_UP}", f"--seconds={self.seconds}", *role]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:

            def figures() -> Figures:
                output = process.communicate()[0]
                if process.returncode != 0:
                    raise BenchError(f"the client failed: {' '.join(role)}")
                return dict(json.loads(output))

            try:
                yield figures
            finally:
                process.kill()
