"""The kernel seals the replies under every cipher, and a client may update its keys meanwhile."""

import os
import select
import subprocess
from collections.abc import Callable

from machine import PATIENCE, Machine

SUITES = [
    ["-ciphersuites", "TLS_AES_128_GCM_SHA256"],
    ["-ciphersuites", "TLS_AES_256_GCM_SHA384"],
    ["-ciphersuites", "TLS_CHACHA20_POLY1305_SHA256"],
    ["-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-GCM-SHA256"],
    ["-tls1_2", "-cipher", "ECDHE-ECDSA-AES256-GCM-SHA384"],
    ["-tls1_2", "-cipher", "ECDHE-ECDSA-CHACHA20-POLY1305"],
]


def counters(machine: Machine) -> dict[str, int]:
    lines = machine.ssh("cat /proc/net/tls_stat").splitlines()
    return {name: int(count) for name, count in map(str.split, lines)}


def check(machine: Machine, token: str, items: dict[str, str]) -> None:
    """`items` are stored already."""
    before = counters(machine)
    for suite in SUITES:
        converse(machine, suite, token, items)
    after = counters(machine)
    assert after["TlsTxSw"] - before["TlsTxSw"] == len(SUITES), (before, after)
    # Only a kernel that can replace a key has this counter. Each connection tries that at once.
    if "TlsTxRekeyOk" in after:
        assert after["TlsTxRekeyOk"] - before["TlsTxRekeyOk"] == 3 * 3, (before, after)


def converse(machine: Machine, suite: list[str], token: str, items: dict[str, str]) -> None:
    command = ["openssl", "s_client", "-brief", "-verify_return_error", "-CAfile", str(machine.ca)]
    command += ["-connect", f"127.0.0.1:{machine.resp}", *suite]
    pipe = subprocess.PIPE
    client = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0)
    assert client.stdin and client.stdout and client.stderr
    replies, remarks = client.stdout.fileno(), client.stderr.fileno()

    def call(request: str, reply: str) -> None:
        assert client.stdin
        client.stdin.write(request.encode())
        assert read_until(replies, lambda text: len(text) >= len(reply)) == reply, suite

    try:
        call(f"auth {token}\n", "+OK\r\n")
        # A line of one letter is an order to s_client: `K` also asks for the server's update.
        for order in [] if "-tls1_2" in suite else ["k", "K", "K"]:
            client.stdin.write(f"{order}\n".encode())
            read_until(remarks, lambda text: "KEYUPDATE" in text)
            call("ping\n", "+PONG\r\n")
        for key, value in items.items():
            call(f"get {key}\n", f"${len(value)}\r\n{value}\r\n")
        call("quit\n", "+OK\r\n")
        # Without close_notify it would fail.
        assert client.wait(PATIENCE) == 0, client.stderr.read()
    finally:
        client.kill()
        client.wait()


def read_until(descriptor: int, is_enough: Callable[[str], bool]) -> str:
    text = ""
    while not is_enough(text):
        assert select.select([descriptor], [], [], PATIENCE)[0], text[-200:]
        more = os.read(descriptor, 1 << 16)
        assert more, f"it ended after {text[-200:]!r}"
        text += more.decode()
    return text
