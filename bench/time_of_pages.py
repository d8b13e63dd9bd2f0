"""Times each of the console's pages with many tenants, and fails if one takes 100 ms or more.

A page's time runs from a new TLS connection to the last answer: its HTML, then each API call that
its script makes, one after the other, as a logged-in admin. Of a feed it is the first event. The
browser's own work is left out, and so are the scripts and styles, which it keeps. Every tenant
holds keys, and gets a request each second. page_calls.json lists the calls, and the browser tests
check that list. The target is for the 95th percentile.
"""

import argparse
import json
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from http import HTTPStatus
from http.client import HTTPResponse, HTTPSConnection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from harness import BenchError
from harness.cpu import describe_machine
from harness.larder import Larder, build_release, run_larder
from harness.load import fill
from harness.main import executable, positive, progress, run_main
from harness.meanwhile import repeating
from harness.process import take_cpus
from harness.report import markdown
from harness.resp import connect

TARGET_MS = 100
API = "/api/v1"
KEYS_OF_OTHERS = 20
CALLS: dict[str, list[str]] = json.loads(Path(__file__).with_name("page_calls.json").read_text())


def run(options: argparse.Namespace) -> None:
    binary = options.binary or build_release()
    cpu, _ = take_cpus()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="larder-bench-")))
        larder = stack.enter_context(run_larder(binary, scratch, cpu, "auto"))
        progress(f"making {options.tenants:,} tenants, one with {options.keys:,} keys")
        endpoints = [larder.add_tenant("shop")]
        fill(replace(larder, endpoint=endpoints[0]), options.keys)
        # The server makes the tenant "default" itself.
        endpoints += [larder.add_tenant(f"tenant-{n}") for n in range(2, options.tenants)]
        clients = [stack.enter_context(connect(endpoint)) for endpoint in endpoints]
        for client in clients:
            client.pipeline([(b"SET", b"item:%d" % n, b"x" * 100) for n in range(KEYS_OF_OTHERS)])
        stack.enter_context(repeating(1, lambda: [it.call(b"GET", b"item:0") for it in clients]))

        headers = {"Accept": "text/html", "Cookie": log_in(larder)}
        progress(f"recording {options.seconds} s of history")
        time.sleep(options.seconds)
        rounds = [
            {page: visit(larder, page, headers) for page in CALLS} for _ in range(options.rounds)
        ]

    rows, worst = [["page", "HTML", "API calls", "all", "all, p95", "slowest call"]], 0.0
    for page, calls in CALLS.items():
        visits = [each[page] for each in rounds]
        html, *parts = (median(times) for times in zip(*visits, strict=True))
        totals = sorted(map(sum, visits))
        high = totals[len(totals) * 95 // 100]
        cells = [f"{ms:.1f}" for ms in (html, sum(parts), median(totals), high)]
        rows.append([f"`{page}`", *cells, f"`{calls[parts.index(max(parts))].split('?')[0]}`"])
        worst = max(worst, high)
    print(f"{describe_machine()}; Larder {larder.version}; medians in ms\n\n{markdown(rows)}")
    if worst >= TARGET_MS:
        raise BenchError(f"the target of {TARGET_MS} ms was missed")


def log_in(larder: Larder) -> str:
    """The cookie of a new admin's session."""
    person = larder.console.call("POST", f"{API}/people", {"name": "bench", "role": "admin"})
    login = json.dumps({"name": "bench", "password": person["password"]})
    with closing(larder.console.connect()) as https:
        https.request("POST", f"{API}/session", login, {"Content-Type": "application/json"})
        return answer(https, "the login").headers["Set-Cookie"].split(";")[0]


def visit(larder: Larder, page: str, headers: Mapping[str, str]) -> list[float]:
    """The milliseconds of the page's HTML, and of each of its calls."""
    times = []
    with closing(larder.console.connect()) as https:
        for path in [page, *(API + call for call in CALLS[page])]:
            start = time.perf_counter()
            https.request("GET", path, headers=headers)
            response = answer(https, path)
            if path.endswith("/feed"):
                if not any(line.startswith(b"data:") for line in response):
                    raise BenchError(f"{path} ended without an event")
                # The next call connects again, as it must in a browser.
                https.close()
            else:
                response.read()
            times.append((time.perf_counter() - start) * 1000)
    return times


def answer(https: HTTPSConnection, what: str) -> HTTPResponse:
    response = https.getresponse()
    if response.status not in (HTTPStatus.OK, HTTPStatus.CREATED):
        raise BenchError(f"{what} answered {response.status}: {response.read()!r}")
    return response


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/pages", description=__doc__)
    add = parser.add_argument
    add("--binary", type=executable, metavar="PATH", help="skip the build")
    add("--tenants", type=positive, default=1000)
    add("--keys", type=positive, default=1_000_000, help="of the tenant whose pages are timed")
    add("--seconds", type=positive, default=60, help="of traffic beforehand (default: 60)")
    add("--rounds", type=positive, default=40)
    run_main(parser, run)


if __name__ == "__main__":
    main()
