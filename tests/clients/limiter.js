// What rate-limiter-flexible must do over either Node client.
import assert from "node:assert/strict";

/** Takes a limiter of two points that lasts for the whole test. */
export async function checkLimiter(limiter) {
  assert.equal((await limiter.consume("ann")).remainingPoints, 1);
  assert.equal((await limiter.consume("ann")).remainingPoints, 0);
  await assert.rejects(limiter.consume("ann"), ({ msBeforeNext }) => msBeforeNext > 0);
  assert.equal((await limiter.reward("ann", 2)).consumedPoints, 1);
  await limiter.block("bob", 600);
  assert.equal((await limiter.get("bob")).remainingPoints, 0);
  assert.equal(await limiter.delete("bob"), true);
  assert.equal(await limiter.get("bob"), null);
}
