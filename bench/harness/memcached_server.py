"""Runs memcached."""

import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .memcache import connect
from .process import HOST, Child, background, free_ports
from .server import Endpoint


@contextmanager
def run_memcached(
    scratch: Path, cpu: int, certificate: Path, ca_file: Path, mebibytes: int = 4096
) -> Iterator[tuple[Child, Endpoint]]:
    """One worker thread, TLS only, with the text login. `certificate` holds its key too."""
    endpoint = Endpoint(free_ports(1)[0], ca_file, secrets.token_hex(16))
    logins = scratch / "memcached.logins"
    logins.write_text(f"default:{endpoint.password}\n")
    command = ["memcached", "-l", HOST, "-p", str(endpoint.port), "-t", "1", "-m", str(mebibytes)]
    command += ["-u", "root", "-Y", str(logins), "-Z", "-o", f"ssl_chain_cert={certificate}"]
    command += ["-o", f"ssl_key={certificate}"]

    def is_ready() -> bool:
        connect(endpoint).close()
        return True

    with background(command, cpu, scratch / "memcached.log") as child:
        child.wait_until_ready(is_ready)
        yield child, endpoint


def version() -> str:
    return subprocess.check_output(["memcached", "-V"], text=True).strip()
