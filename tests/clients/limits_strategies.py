"""The rate limiters of `limits`, each of which is a Lua script."""

import os
import unittest

import limits

storage = limits.storage.storage_from_string(
    os.environ["CACHE_URL"], ssl_ca_certs=os.environ["CACHE_CA"]
)


class Limits(unittest.TestCase):
    def test_each_strategy(self):
        rate = limits.parse("3 per year")
        for name, strategy in limits.strategies.STRATEGIES.items():
            with self.subTest(name):
                limiter = strategy(storage)
                self.assertTrue(limiter.hit(rate, name))
                self.assertEqual(limiter.get_window_stats(rate, name).remaining, 2)
                self.assertEqual([limiter.hit(rate, name) for _ in range(3)], [True, True, False])
                limiter.clear(rate, name)
                self.assertTrue(limiter.hit(rate, name, cost=3))
                self.assertFalse(limiter.test(rate, name))
                self.assertGreater(storage.reset(), 0)
                self.assertTrue(limiter.test(rate, name))


unittest.main()
