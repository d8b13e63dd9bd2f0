// ioredis, with its default options, and rate-limiter-flexible on top of it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { checkLimiter } from "./limiter.js";

import { readFileSync } from "node:fs";
import Redis from "ioredis";

const cache = new Redis(process.env.CACHE_URL, { tls: { ca: readFileSync(process.env.CACHE_CA) } });
await cache.set("greeting", "hello", "EX", 60);

assert.deepEqual(await cache.mget("greeting", "none"), ["hello", null]);
const large = Buffer.alloc(3_000_000, "\0\r\n");
await cache.set("large", large);
assert.ok(large.equals(await cache.getBuffer("large")));
await assert.rejects(cache.incr("greeting"), /not an integer/);

const counts = await Promise.all(Array.from({ length: 2000 }, () => cache.incr("n")));
assert.ok(counts.every((count, index) => count === index + 1));
assert.deepEqual((await cache.scanStream({ match: "gree*" }).toArray()).flat(), ["greeting"]);

const listener = cache.duplicate();
await listener.subscribe("news");
const heard = once(listener, "message");
assert.equal(await cache.publish("news", "rain"), 1);
assert.deepEqual(await heard, ["news", "rain"]);
await listener.quit();

assert.deepEqual(await cache.multi().hset("hash", { a: 1 }).hgetall("hash").exec(), [
  [null, 1],
  [null, { a: "1" }],
]);

const limiter = new RateLimiterRedis({ storeClient: cache, points: 2, duration: 600 });
await checkLimiter(limiter);
await cache.quit();
