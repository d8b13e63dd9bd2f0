// node-redis, with its default options, and rate-limiter-flexible on top of it.
import assert from "node:assert/strict";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { checkLimiter } from "./limiter.js";

import { readFileSync } from "node:fs";
import { createClient } from "redis";

const socket = { ca: readFileSync(process.env.CACHE_CA) };
const cache = await createClient({ url: process.env.CACHE_URL, socket }).connect();
await cache.set("greeting", "hello", { EX: 60 });

assert.deepEqual(await cache.mGet(["greeting", "none"]), ["hello", null]);
await assert.rejects(cache.incr("greeting"), /not an integer/);
assert.equal((await cache.clientInfo()).id, await cache.clientId());

let hear;
const heard = new Promise((resolve) => (hear = resolve));
const listener = await cache.duplicate().connect();
await listener.pSubscribe("news.*", (...event) => hear(event));
assert.equal(await cache.publish("news.today", "rain"), 1);
assert.deepEqual(await heard, ["rain", "news.today"]);
await listener.close();

const ann = { value: "ann", score: 1.5 };
assert.deepEqual(await cache.multi().zAdd("board", ann).zRangeWithScores("board", 0, -1).exec(), [
  1,
  [ann],
]);

await checkLimiter(
  new RateLimiterRedis({ storeClient: cache, useRedisPackage: true, points: 2, duration: 600 }),
);
await cache.close();
