// The charts over time: the past comes from the history, and the feed adds to it.

import { Problem, attempt, get, latest } from "../lib/api.js";
import { find, h } from "../lib/dom.js";
import { byteRate, bytes, count, day, duration, minute, percent, rate, second } from "../lib/format.js";
import { choices } from "../lib/forms.js";
import { addressed, query, remember } from "../lib/page.js";
import { Plot, swatch } from "./plot.js";
import { clock } from "./scale.js";

/** @typedef {{ title: string, unit: import("./scale.js").Unit, lines: Record<string, string>, ifEmpty?: string }} Chart */

const PER_SECOND = { format: rate, least: 4 };
const SIZE = { format: bytes, least: 2 ** 20, binary: true };
const TRAFFIC = { format: byteRate, least: 4096, binary: true };

/** Each line is a field of a reading, with its name. @satisfies {Record<string, Chart>} */
export const CHARTS = {
  requests: { title: "Requests", unit: PER_SECOND, lines: { commands_per_second: "all", throttled_per_second: "throttled", errors_per_second: "errors" } },
  hits: { title: "Hit ratio", unit: { format: percent, least: 1 }, lines: { hit_ratio: "hits" }, ifEmpty: "No reads in this time" },
  latency: { title: "Latency", unit: { format: duration, least: 4e-5 }, lines: { latency_p50: "p50", latency_p99: "p99", latency_p999: "p99.9" }, ifEmpty: "No requests in this time" },
  connections: { title: "Connections", unit: { format: count, least: 4 }, lines: { connections: "open" } },
  stored: { title: "Memory and disk", unit: SIZE, lines: { memory_bytes: "memory", disk_bytes: "disk" } },
  removals: { title: "Removals", unit: PER_SECOND, lines: { evictions_per_second: "evicted", expirations_per_second: "expired" } },
  network: { title: "Network", unit: TRAFFIC, lines: { output_bytes_per_second: "sent", input_bytes_per_second: "received" } },
  disk: { title: "Disk traffic", unit: TRAFFIC, lines: { disk_read_bytes_per_second: "read", disk_written_bytes_per_second: "written" } },
  items: { title: "Items", unit: { format: count, least: 4 }, lines: { items: "items", disk_items: "on disk" } },
};

const RANGES = ["5m", "1h", "24h", "7d", "90d"];
/** Steps longer than a second are the server's to add up. It is asked at most this seldom. */
const RELOAD_SECONDS = 60;

export class Timeline {
  /** @type {Past | undefined} */
  #past;
  #range = RANGES[0];
  /** The feed's time at the last request for the past. */
  #asked = 0;
  #plots;
  #load;

  /** @param {string} route Of the history. @param {Chart[]} charts */
  constructor(route, charts) {
    this.#plots = charts.map((chart) => ({ chart, plot: place(chart) }));
    this.#load = latest(() => get(route + query({ range: this.#range })), (/** @type {Past} */ past) => {
      this.#past = past;
      this.#draw();
    });
    const first = Math.max(0, RANGES.indexOf(addressed().get("range") ?? ""));
    choices(find("#ranges"), RANGES, (index) => {
      this.#range = RANGES[index];
      remember({ range: index ? this.#range : null });
      return this.#load();
    }, first);
  }

  /** @param {Live} live */
  add({ time, now }) {
    const past = this.#past;
    const ahead = time - (past?.times.at(-1) ?? 0);
    if (past?.step === 1 && ahead === 0) return;
    if (past?.step === 1 && ahead === 1) {
      past.times = [...past.times.slice(1), time];
      for (const [name, values] of Object.entries(past.series)) past.series[name] = [...values.slice(1), now?.[name] ?? null];
      this.#draw();
    } else if (!this.#asked) {
      this.#asked = time;
    } else if (Math.abs(time - this.#asked) >= Math.min(past?.step ?? 5, RELOAD_SECONDS)) {
      this.#asked = time;
      // The feed's own notice tells of a console that is away.
      attempt(() => this.#load().catch((error) => error instanceof Problem || Promise.reject(error)));
    }
  }

  #draw() {
    if (!this.#past) return;
    const { step, times, series } = this.#past;
    const across = clock(times[0], times[times.length - 1]);
    const describe = (/** @type {number} */ time) => {
      const date = new Date(time * 1000);
      return step < 60 ? second(date) : `${day(date)}, ${minute(date)}`;
    };
    for (const { chart: { unit, lines, ifEmpty = "Nothing recorded in this time" }, plot } of this.#plots) {
      const drawn = Object.entries(lines).map(([field, name]) => ({ name, values: series[field] }));
      plot.draw({ xs: times, lines: drawn, across, unit, describe, ifEmpty });
    }
  }
}

/** @param {Chart} chart */
function place({ title, lines }) {
  const names = Object.values(lines);
  const legend = h("ul", { class: "legend" }, ...names.map((name, index) => h("li", {}, swatch(index), name)));
  const box = h("div", { class: "plot" });
  const caption = h("figcaption", {}, h("h3", {}, title), names.length > 1 && legend);
  find("#charts").append(h("figure", { class: "card chart" }, caption, box));
  return new Plot(box, title);
}
