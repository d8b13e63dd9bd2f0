"""Runs Redis as a cache: TLS only, with a password, and nothing saved."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .process import HOST, background, free_ports
from .resp import connect
from .server import Counters, Endpoint, Server


@contextmanager
def run_redis(
    scratch: Path,
    cpu: int,
    certificate: Path,
    ca_file: Path,
    overrides: Mapping[str, object] | None = None,
    program: Path = Path("redis-server"),
) -> Iterator[Server]:
    """`certificate` holds the chain and its key. `program` may be Valkey."""
    endpoint = Endpoint(free_ports(1)[0], ca_file, secrets.token_hex(16))
    settings = {
        "bind": HOST,
        "port": 0,
        "tls-port": endpoint.port,
        "tls-cert-file": certificate,
        "tls-key-file": certificate,
        "tls-auth-clients": "no",
        "requirepass": endpoint.password,
        "dir": scratch,
        "save": "",
        "appendonly": "no",
        "enable-debug-command": "local",
        **(overrides or {}),
    }
    command = [str(program)]
    for key, value in settings.items():
        command += [f"--{key}", str(value)]

    with background(command, cpu, scratch / f"{program.name}.log") as child:
        child.wait_until_ready(lambda: _info(endpoint)["loading"] == "0")
        info = _info(endpoint)
        name = info.get("server_name", "redis")
        yield Server(
            name.title(), info[f"{name}_version"], child, endpoint, lambda: _counters(endpoint)
        )


def _counters(endpoint: Endpoint) -> Counters:
    info = _info(endpoint)
    return Counters(
        commands=int(info["total_commands_processed"]),
        hits=int(info["keyspace_hits"]),
        misses=int(info["keyspace_misses"]),
    )


def _info(endpoint: Endpoint) -> dict[str, str]:
    with connect(endpoint) as client:
        lines = (client.call(b"INFO") or b"").decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)
