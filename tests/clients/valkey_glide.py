"""valkey-glide, with its default options."""

import os
import unittest
from pathlib import Path

import glide_sync as glide

tls = glide.TlsAdvancedConfiguration(root_pem_cacerts=Path(os.environ["CACHE_CA"]).read_bytes())
cache = glide.GlideClient.create(
    glide.GlideClientConfiguration(
        [glide.NodeAddress("localhost", int(os.environ["CACHE_PORT"]))],
        use_tls=True,
        credentials=glide.ServerCredentials(password=os.environ["CACHE_TOKEN"]),
        advanced_config=glide.AdvancedGlideClientConfiguration(tls_config=tls),
    )
)
cache.set("greeting", "hello")


class Glide(unittest.TestCase):
    def test_strings(self):
        self.assertEqual(cache.mget(["greeting", "none"]), [b"hello", None])
        self.assertEqual(cache.incrbyfloat("float", 1.5), 1.5)

    def test_collections(self):
        cache.sadd("set", ["a", "b"])
        self.assertEqual(cache.smembers("set"), {b"a", b"b"})
        cache.zadd("board", {"ann": 1.5})
        self.assertEqual(cache.zpopmin("board"), {b"ann": 1.5})

    def test_transaction(self):
        batch = glide.Batch(is_atomic=True).incr("n").get("n")
        self.assertEqual(cache.exec(batch, raise_on_error=True), [1, b"1"])

    def test_script(self):
        script = glide.Script("return redis.call('GET', KEYS[1]) .. ARGV[1]")
        self.assertEqual(cache.invoke_script(script, keys=["greeting"], args=["!"]), b"hello!")


unittest.main()
