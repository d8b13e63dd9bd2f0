"""pymemcache, which cannot log in, on a plain listener. Its stores are `noreply` by default."""

import os

from pymemcache.client.base import Client

cache = Client(("127.0.0.1", int(os.environ["CACHE_PORT"])))
values = {f"key:{number}": os.urandom(number * 100) for number in range(500)}
assert cache.set_many(values, expire=1000) == []
assert cache.get_many([*values, "none"]) == values

cache.set("text", "b")
cache.append("text", "c")
cache.prepend("text", "a")
assert not cache.add("text", "other", noreply=False)
value, cas = cache.gets("text")
assert value == b"abc"
assert cache.cas("text", "1", cas)
assert not cache.cas("text", "2", cas)
assert cache.incr("text", 9) == 10
assert cache.touch("text", -1, noreply=False)
assert cache.get("text") is None

assert cache.stats()[b"curr_items"] == len(values)
assert cache.version() == b"1.6.18"
cache.flush_all()
assert cache.get_many(list(values)) == {}
print("ok")
