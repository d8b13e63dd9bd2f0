"""The appliance in QEMU, seen as its users see it: by its serial console and its ports."""

import hashlib
import http.client
import io
import json
import os
import re
import socket
import ssl
import subprocess
import tarfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

PROJECT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("LARDER_BINARY", str(PROJECT / "target/debug/larder"))
# Only a failure waits this long. Emulation on a busy machine is very slow.
PATIENCE = 600
# A second CPU and the kernel's hardening are much of what a boot costs to emulate.
KERNEL_OPTIONS = (
    "mitigations=off norandmaps init_on_alloc=0 cryptomgr.notests "
    f"systemd.default_timeout_start_sec={PATIENCE} systemd.default_device_timeout_sec={PATIENCE}"
)
STUB = "type=11,value=io.systemd.stub.kernel-cmdline-extra"
HASTE = ("-smp", "1", "-smbios", f"{STUB}={KERNEL_OPTIONS}")
OWN_PASSWORD = "chosen at the first login"


def step(words: str) -> None:
    print(f"{time.strftime('%T')} {words}", flush=True)


def build(out: Path, key: Path, version: str, formats: str, *options: str | Path) -> None:
    step(f"building version {version}")
    command: list[str | Path] = [PROJECT / "image/build", "--binary", BINARY, "--out", out]
    command += ["--key", key, "--version", version, "--formats", formats, *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def reserve_port() -> socket.socket:
    """While it is bound, the kernel gives the port to nobody else, and QEMU may listen on it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class Machine:
    def __init__(self, image: Path, folder: Path, options: Sequence[str] = HASTE) -> None:
        folder.mkdir()
        self.image, self.folder, self.options = image, folder, options
        self.holders = [reserve_port() for _ in range(4)]
        ports = (holder.getsockname()[1] for holder in self.holders)
        self.console, self.resp, self.memcache, self.ssh_port = ports
        self.ca, self.token = folder / "ca.crt", folder / "api.token"
        self.log = folder / "serial.log"
        self.log.touch()
        self.seen = 0
        self.qemu: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.cut_power()
        if failure:
            print(f"The end of the serial console:\n{self.serial()[-6000:]}")

    def power_on(self, user_data: bytes | None = None) -> None:
        command: list[str | Path] = [PROJECT / "image/run", "--accel", "tcg"]
        command += ["--image", self.image, "--state", self.folder]
        command += ["--ports", f"{self.console},{self.resp},{self.memcache}"]
        command += ["--forward", f"tcp:127.0.0.1:{self.ssh_port}-:22"]
        if user_data is not None:
            (self.folder / "user-data").write_bytes(user_data)
            command += ["--user-data", self.folder / "user-data"]
        command += ["--", *self.options]
        with self.log.open("ab") as log:
            self.qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)

    def press_power_button(self) -> None:
        assert self.qemu
        # Ctrl-A C leads to QEMU's monitor.
        self.qemu.communicate(b"\x01csystem_powerdown\n", timeout=PATIENCE)
        assert self.qemu.returncode == 0

    def cut_power(self) -> None:
        if self.qemu:
            self.qemu.kill()
            self.qemu.wait()

    def serial(self) -> str:
        text = self.log.read_text(errors="replace")
        return text.replace("\x1b", "^[")

    def wait_until(self, what: str, is_so: Callable[[], object], pause: float = 0.25) -> None:
        deadline = time.monotonic() + PATIENCE
        while not is_so():
            assert self.qemu and self.qemu.poll() is None, f"QEMU ended before {what}"
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            time.sleep(pause)

    def expect(self, pattern: str) -> str:
        """Waits for the serial console, and gives what it showed since the last call."""
        before = self.seen

        def find() -> bool:
            found = re.compile(pattern, re.DOTALL).search(self.serial(), before)
            self.seen = found.end() if found else before
            return bool(found)

        self.wait_until(repr(pattern), find)
        return self.serial()[before : self.seen]

    def ready(self, version: str) -> str:
        return self.expect(
            rf"Larder {re.escape(version)} is ready.*?(:\w\w){{31}}\n.*?(:\w\w){{31}}\n"
        )

    def first_login(self, version: str) -> str:
        """Logs in with what the serial console shows, and makes an API token."""
        shown = self.ready(version) + self.expect(r"Password +\S+\n")
        self.password = shown.split()[-1]
        self.fingerprints = re.findall(r"(?:[0-9A-F]{2}:){31}[0-9A-F]{2}", shown)
        own = ssl.get_server_certificate(("127.0.0.1", self.console), timeout=PATIENCE)
        assert fingerprint(own) == self.fingerprints[0]
        self.tls = ssl.create_default_context(cadata=own)
        self.tls.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN

        self.headers: dict[str, str] = {}
        login = {"name": "admin", "password": self.password}
        self.send("POST", "/session", login, refusal=422)
        answer, body = self.send("POST", "/session", login | {"new_password": OWN_PASSWORD})
        cookie = answer.headers["Set-Cookie"].split(";")[0]
        self.headers = {"Cookie": cookie, "X-CSRF-Token": json.loads(body)["csrf"]}
        token = self.api("POST", "/api-tokens", {"label": "test", "role": "admin"})["token"]
        self.headers = {"Authorization": f"Bearer {token}"}
        self.token.write_text(token)
        # There is none to be had while the cache shows the operator's certificate.
        if authority := self.api("GET", "/connection")["ca_certificate"]:
            assert fingerprint(authority) == self.fingerprints[1]
            self.ca.write_text(authority)
            self.tls = ssl.create_default_context(cadata=authority)
        return shown

    def send(
        self, method: str, route: str, body: object = None, refusal: int | None = None
    ) -> tuple[http.client.HTTPResponse, bytes]:
        link = http.client.HTTPSConnection(
            "127.0.0.1", self.console, timeout=PATIENCE, context=self.tls
        )
        headers = self.headers | {"Content-Type": "application/json"}
        link.request(method, f"/api/v1{route}", None if body is None else json.dumps(body), headers)
        answer = link.getresponse()
        content = answer.read()
        link.close()
        is_expected = answer.status == refusal if refusal else answer.status < 300
        assert is_expected, f"{method} {route}: {answer.status} {content!r}"
        return answer, content

    def api(self, method: str, route: str, body: object = None) -> Any:
        return json.loads(self.send(method, route, body)[1])

    def tenant(self, name: str) -> str:
        self.api("POST", "/tenants", {"name": name})
        token = str(self.api("POST", f"/tenants/{name}/tokens", {})["token"])
        # A slow machine may answer before its gateway has the token.
        self.wait_until("the token", lambda: self.redis(token, "PING") == ["PONG"], pause=10)
        return token

    def larder(self, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
        command = [BINARY, *arguments, "--url", f"https://127.0.0.1:{self.console}"]
        command += ["--ca", self.ca, "--token-file", self.token]
        return subprocess.run(
            command, check=False, capture_output=True, text=True, timeout=PATIENCE
        )

    def redis_command(self, token: str) -> list[str]:
        tls = ["--tls", "--cacert", str(self.ca), "-p", str(self.resp)]
        return ["redis-cli", *tls, "--no-auth-warning", "-a", token]

    def redis(self, token: str, *commands: str) -> list[str]:
        """The lines that redis-cli answers with."""
        text = "".join(f"{command}\n" for command in commands)
        return subprocess.check_output(
            self.redis_command(token), input=text, text=True, timeout=PATIENCE
        ).splitlines()

    def ssh_keys(self) -> str:
        """The line of user data that lets `ssh` in."""
        key = self.folder / "ssh.key"
        if not key.exists():
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        return f"ssh_keys = ['{Path(f'{key}.pub').read_text().strip()}']\n"

    def ssh(self, script: str) -> str:
        self.wait_until("SSH", lambda: "SSH host key" in self.serial().split("starting")[-1])
        options = ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "LogLevel=error"]
        command = ["ssh", "-F", "none", "-i", str(self.folder / "ssh.key")]
        command += [f"-o{option}" for option in [*options, "BatchMode=yes", "IdentitiesOnly=yes"]]
        command += ["-p", str(self.ssh_port), "root@127.0.0.1", "sh -e"]
        return subprocess.check_output(command, input=script, text=True, timeout=PATIENCE)

    def bundle(self) -> dict[str, str]:
        content = self.send("GET", "/appliance/support-bundle")[1]
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            files = ((Path(entry.name).name, tar.extractfile(entry)) for entry in tar)
            return {name: file.read().decode(errors="replace") for name, file in files if file}


def fingerprint(pem: str) -> str:
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).digest().hex(":").upper()
