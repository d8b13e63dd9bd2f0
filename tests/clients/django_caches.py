"""Django's own Redis cache, and django-redis."""

import os
import unittest

from django.conf import settings
from django.core.cache import caches

CACHES = {
    "default": {
        "BACKEND": "django.core.cache.backends.redis.RedisCache",
        "LOCATION": os.environ["CACHE_URL"] + "/1",
        "OPTIONS": {"ssl_ca_certs": os.environ["CACHE_CA"]},
    },
    "django-redis": {
        "BACKEND": "django_redis.cache.RedisCache",
        "LOCATION": os.environ["CACHE_URL"] + "/2",
        "OPTIONS": {"CONNECTION_POOL_KWARGS": {"ssl_ca_certs": os.environ["CACHE_CA"]}},
    },
}
settings.configure(CACHES=CACHES)


class Django(unittest.TestCase):
    def test_the_cache_api(self):
        for name in CACHES:
            with self.subTest(name):
                cache = caches[name]
                cache.set("page", {"title": "café"})
                self.assertFalse(cache.add("page", "other"))
                self.assertEqual(cache.get("page"), {"title": "café"})
                cache.set_many({"a": 1, "b": [2]}, timeout=600)
                self.assertEqual(cache.incr("a", 5), 6)
                self.assertEqual(cache.get_many(["a", "b", "c"]), {"a": 6, "b": [2]})
                self.assertRaises(ValueError, cache.incr, "c")
                self.assertTrue(cache.touch("a", None))
                cache.delete_many(["a", "b"])
                self.assertEqual(cache.get_or_set("a", "new"), "new")

    def test_clear_empties_one_database(self):
        for name in CACHES:
            caches[name].set("kept", name)
        caches["default"].clear()
        self.assertEqual([caches[name].get("kept") for name in CACHES], [None, "django-redis"])

    def test_what_django_redis_adds(self):
        cache = caches["django-redis"]
        cache.set_many({f"user:{n}": n for n in range(50)}, timeout=600)
        self.assertIn(cache.ttl("user:1"), range(1, 601))
        self.assertEqual(len(cache.keys("user:*")), 50)
        self.assertEqual(cache.delete_pattern("user:1*"), 11)
        with cache.lock("lock"):
            self.assertFalse(cache.lock("lock").acquire(blocking=False))
        self.assertTrue(cache.lock("lock").acquire(blocking=False))


unittest.main()
