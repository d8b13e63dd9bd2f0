"""python-binary-memcached over TLS, with SASL PLAIN."""

import os
import ssl

import bmemcached
from bmemcached.exceptions import MemcachedException


def connect(token: str) -> bmemcached.Client:
    tls = ssl.create_default_context(cafile=os.environ["CACHE_CA"])
    server = f"localhost:{os.environ['CACHE_PORT']}"
    return bmemcached.Client([server], "default", token, tls_context=tls)


cache = connect(os.environ["CACHE_TOKEN"])
values = {"text": "café", "number": 7, "object": {"a": [1]}, "large": os.urandom(1 << 20)}
assert cache.set_multi(values, time=1000) == []
assert cache.get_multi([*values, "none"]) == values
assert not cache.add("text", "other")
assert cache.replace("text", "other")

value, cas = cache.gets("text")
assert value == "other"
assert cache.cas("text", "first", cas)
assert not cache.cas("text", "second", cas)

assert cache.incr("number", 5) == 12
assert cache.decr("number", 20) == 0
assert cache.delete("text")
assert cache.get("text") is None
assert [stats["curr_items"] for stats in cache.stats().values()] == [b"3"]
assert cache.flush_all()
assert cache.get("number") is None

try:
    connect("wrong").get("text")
except MemcachedException as error:
    assert "authentication failure" in str(error), error
    print("ok")
