"""redis-py, with its default options."""

import os
import unittest

import redis

cache = redis.from_url(os.environ["CACHE_URL"], ssl_ca_certs=os.environ["CACHE_CA"])
cache.set("greeting", "hello", ex=60)


class RedisPy(unittest.TestCase):
    def test_strings(self):
        self.assertEqual(cache.get("greeting"), b"hello")
        self.assertIn(cache.ttl("greeting"), range(1, 61))
        large = os.urandom(3_000_000)
        cache.mset({b"\0\xff": large, "small": ""})
        self.assertEqual(cache.mget(b"\0\xff", "small", "none"), [large, b"", None])
        with self.assertRaisesRegex(redis.ResponseError, "not an integer"):
            cache.incr("greeting")

    def test_pipeline_and_scan(self):
        pipeline = cache.pipeline(transaction=False)
        for n in range(2000):
            pipeline.set(f"scan:{n}", n)
        self.assertEqual(pipeline.execute(), [True] * 2000)
        self.assertEqual(len(set(cache.scan_iter("scan:*"))), 2000)

    def test_wrong_token(self):
        url = os.environ["CACHE_URL"].replace(os.environ["CACHE_TOKEN"], "wrong")
        with self.assertRaises(redis.AuthenticationError):
            redis.from_url(url, ssl_ca_certs=os.environ["CACHE_CA"]).ping()

    def test_descriptions_parse(self):
        self.assertEqual(cache.info()["role"], "master")
        self.assertEqual(cache.client_info()["id"], cache.client_id())
        self.assertEqual(cache.config_get("databases"), {"databases": "16"})
        self.assertEqual(cache.command()["get"]["arity"], 2)
        self.assertEqual(cache.memory_stats()["keys.count"], cache.dbsize())
        self.assertTrue(cache.acl_getuser("default")["enabled"])
        cache.config_set("slowlog-log-slower-than", 0)
        cache.echo("slow")
        self.assertEqual(cache.slowlog_get(1)[0]["command"], b"ECHO slow")
        cache.config_set("slowlog-log-slower-than", 10000)

    def test_messages(self):
        with cache.pubsub() as listener:
            listener.psubscribe("news.*")
            self.assertEqual(listener.get_message(timeout=30)["type"], "psubscribe")
            self.assertEqual(cache.publish("news.today", "rain"), 1)
            self.assertEqual(listener.get_message(timeout=30)["data"], b"rain")

    def test_collections(self):
        cache.hset("hash", mapping={"a": 1, "b": 2})
        self.assertEqual(cache.hgetall("hash"), {b"a": b"1", b"b": b"2"})
        cache.zadd("board", {"ann": 1.5, "bob": 1})
        scores = cache.zrange("board", 0, -1, withscores=True)
        self.assertEqual(dict(scores), {b"bob": 1.0, b"ann": 1.5})

    def test_watch(self):
        with cache.pipeline() as transaction:
            transaction.watch("watched")
            cache.set("watched", "by another")
            transaction.multi()
            transaction.set("watched", "by us")
            with self.assertRaises(redis.WatchError):
                transaction.execute()
        self.assertEqual(cache.pipeline().incr("n").get("watched").execute(), [1, b"by another"])

    def test_lock(self):
        with cache.lock("lock", timeout=100) as lock:
            self.assertFalse(cache.lock("lock").acquire(blocking=False))
            lock.extend(1000)
            self.assertGreater(cache.ttl("lock"), 1000)
            lock.reacquire()
            self.assertLessEqual(cache.ttl("lock"), 100)
        self.assertFalse(cache.exists("lock"))


unittest.main()
