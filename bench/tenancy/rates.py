"""How closely 20 connections on two workers are held to a quota, as their client counts."""

from harness import BenchError
from harness.main import progress
from harness.resp import connect

from .neighbours import keys, repeating, store
from .stage import Stage, Table

GET = (b"GET", b"key:00000000")
MGET = (b"MGET", *keys(50))

# A title, the quota, the length of the values, the requests, and the operations in each.
CASES: list[tuple[str, str, int, int, list[tuple[bytes, ...]], int]] = [
    ("`GET`", "ops_per_second", 5000, 100, [GET], 1),
    ("`GET` at depth 64", "ops_per_second", 100_000, 100, [GET] * 64, 1),
    ("`MGET` of 50 keys", "ops_per_second", 50_000, 100, [MGET], 50),
    ("`GET` of 100 KB", "bytes_per_second", 20_000_000, 100_000, [GET], 1),
]


def measure(stage: Stage) -> Table:
    table = Table("load", "quota", "`over_rate`", "served", "error")
    cpus = f"{stage.server_cpu},{stage.client_cpu}"
    with stage.larder({"dataplane.workers": 2, "dataplane.cpus": cpus}) as larder:
        for number, (title, field, quota, size, requests, operations) in enumerate(CASES):
            for over_rate in ("delay", "reject"):
                progress(f"{title}, {over_rate}")
                name = f"{over_rate}{number}"
                tenant = larder.add_tenant(name)
                with connect(tenant) as client:
                    store(client, 50, b"v" * size)
                larder.change_tenant(name, {field: quota, "over_rate": over_rate})
                with stage.load(tenant, repeating(20, *requests)) as done:
                    figures = done()
                if larder.stats(name)["throttled"] == 0:
                    raise BenchError("the load did not reach the quota")
                in_bytes = field == "bytes_per_second"
                served = figures["bytes"] if in_bytes else figures["served"] * operations
                error = served / quota - 1
                cells = [f"{quota:,} {'bytes' if in_bytes else 'operations'}/s", f"`{over_rate}`"]
                table.add(title, *cells, f"{served:,.0f}", f"{error:+.1%}", met=abs(error) <= 0.1)
    return table
