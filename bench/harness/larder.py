"""Builds and runs Larder."""

import http.client
import json
import ssl
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from . import BenchError
from .cpu import process_tree
from .process import HOST, background, free_ports
from .server import Counters, Endpoint, Server

REPOSITORY = Path(__file__).resolve().parents[2]
DRIVERS = ["uring", "mio", "tokio"]
TENANTS = "/api/v1/tenants"
TENANT = f"{TENANTS}/default"


@dataclass(frozen=True)
class Larder(Server):
    # The gateway's certificate chain and key, for a rival to present too.
    certificate: Path
    memcache_port: int
    console: "_Console"

    def add_tenant(self, name: str, **fields: object) -> Endpoint:
        self.console.call("POST", TENANTS, {"name": name, **fields})
        token = self.console.call("POST", f"{TENANTS}/{name}/tokens")["token"]
        return replace(self.endpoint, password=token)

    def change_tenant(self, name: str, fields: Mapping[str, object]) -> None:
        self.console.call("PATCH", f"{TENANTS}/{name}", fields)

    def stats(self, name: str) -> dict[str, int]:
        return dict(self.console.call("GET", f"{TENANTS}/{name}/stats"))

    def pid_of(self, role: str) -> int:
        for pid in process_tree(self.child.process.pid):
            if role.encode() in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0"):
                return pid
        raise self.child.failure(f"has no {role} process")


def build_release(package: str = "larder") -> Path:
    command = ["cargo", "build", "--release", "--package", package]
    command.append("--message-format=json-render-diagnostics")
    build = subprocess.run(command, cwd=REPOSITORY, stdout=subprocess.PIPE, check=False)
    if build.returncode == 0:
        for line in build.stdout.splitlines():
            if executable := json.loads(line).get("executable"):
                return Path(executable)
    raise BenchError("the release build failed")


@contextmanager
def run_larder(
    binary: Path, scratch: Path, cpu: int, io: str, overrides: Mapping[str, object] | None = None
) -> Iterator[Larder]:
    """Runs `larder up` with one worker, and every process on `cpu`, unless overridden."""
    state = scratch / "larder"
    resp_port, memcache_port, console_port = free_ports(3)
    settings = {
        "listen.resp": f"{HOST}:{resp_port}",
        "listen.console": f"{HOST}:{console_port}",
        "listen.memcache": f"{HOST}:{memcache_port}",
        "dataplane.workers": 1,
        "dataplane.cpus": cpu,
        "dataplane.io": io,
        "snapshot.on_exit": "false",
        **(overrides or {}),
    }
    command = [str(binary), "up", "--dir", str(state)]
    for key, value in settings.items():
        command += ["--set", f"{key}={value}"]

    console = _Console(console_port, state)
    # A worker can be pinned only to a CPU that its process may use.
    with background(command, str(settings["dataplane.cpus"]), scratch / "larder.log") as child:
        child.wait_until_ready(console.is_ready)
        token = console.call("POST", f"{TENANT}/tokens", {"label": "bench"})["token"]
        version = subprocess.check_output([binary, "--version"], text=True).split()[-1]
        yield Larder(
            name="Larder",
            version=version,
            child=child,
            endpoint=Endpoint(resp_port, console.ca_file, token),
            counters=console.counters,
            certificate=state / "gateway/server.pem",
            memcache_port=memcache_port,
            console=console,
        )


class _Console:
    def __init__(self, port: int, state: Path) -> None:
        self._port = port
        self._token_file = state / "admin.token"
        self.ca_file = state / "tls/ca.crt"

    def is_ready(self) -> bool:
        return self._request("GET", "/ready", None)[0] == http.HTTPStatus.OK

    def counters(self) -> Counters:
        stats = self.call("GET", f"{TENANT}/stats")
        return Counters(stats["commands"], stats["hits"], stats["misses"])

    def call(self, method: str, path: str, body: object = None) -> Any:
        return json.loads(self.fetch(method, path, body))

    def fetch(self, method: str, path: str, body: object = None) -> bytes:
        status, answer = self._request(method, path, body)
        if status >= http.HTTPStatus.MULTIPLE_CHOICES:
            raise BenchError(f"{method} {path} answered {status}: {answer!r}")
        return answer

    def connect(self) -> http.client.HTTPSConnection:
        tls = ssl.create_default_context(cafile=self.ca_file)
        return http.client.HTTPSConnection(HOST, self._port, timeout=30, context=tls)

    def _request(self, method: str, path: str, body: object) -> tuple[int, bytes]:
        headers = {
            "Authorization": f"Bearer {self._token_file.read_text().strip()}",
            "Content-Type": "application/json",
        }
        with closing(self.connect()) as https:
            payload = None if body is None else json.dumps(body)
            https.request(method, path, payload, headers)
            response = https.getresponse()
            return response.status, response.read()
