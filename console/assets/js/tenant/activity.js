import { Plot } from "../charts/plot.js";
import { showPresent } from "../charts/present.js";
import { doubling } from "../charts/scale.js";
import { CHARTS, Timeline } from "../charts/timeline.js";
import { explain, get, sentence } from "../lib/api.js";
import { find, setText } from "../lib/dom.js";
import { follow } from "../lib/feed.js";
import { bytes, percent } from "../lib/format.js";
import { tenantPath } from "../lib/page.js";

const CURVE_EVERY_MS = 10_000;

const timeline = new Timeline(`${tenantPath()}/history`, Object.values(CHARTS));
const curve = new Plot(find("#curve"), "Miss ratio by memory");

follow(`${tenantPath()}/feed`, `${tenantPath()}/usage`, (/** @type {Usage} */ usage) => {
  showPresent(usage);
  find("#disabled").hidden = usage.enabled;
  timeline.add(usage);
});

async function showCurve() {
  try {
    const [estimate, { advice, memory_bytes: held }] = await Promise.all([get(`${tenantPath()}/curve`), get(`${tenantPath()}/advice`)]);
    setText(find("#advice"), sentence(advice));
    /** @type {{ memory_bytes: number, miss_ratio: number }[]} */
    const points = estimate.points;
    find("#curve").hidden = points.length < 2;
    if (points.length < 2) return;
    const xs = points.map((point) => point.memory_bytes);
    const [low, high] = [xs[0], xs[xs.length - 1]];
    curve.draw({
      xs,
      lines: [{ name: "misses", values: points.map((point) => point.miss_ratio) }],
      across: doubling(low, high, bytes),
      unit: { format: percent, least: 0.04 },
      describe: (size) => `With ${bytes(size)}`,
      ifEmpty: "",
      mark: held >= low && held <= high ? [held, `holds ${bytes(held)}`] : undefined,
    });
  } catch (error) {
    setText(find("#advice"), explain(error));
  }
}

showCurve();
setInterval(() => document.hidden || showCurve(), CURVE_EVERY_MS);
