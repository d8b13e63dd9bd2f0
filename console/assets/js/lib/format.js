// Numbers, sizes and times as people read them. A missing value is a dash.

import { badge, h } from "./dom.js";

/** @typedef {(value: number | null | undefined) => string} Format */

const SIZES = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
/** @type {[string, number][]} */
const SPANS = [["d", 86400], ["h", 3600], ["m", 60], ["s", 1]];

/** @param {(value: number) => string} format @returns {Format} */
const orDash = (format) => (value) => (value == null ? "–" : format(value));

/** Three significant digits, or all that are before the point. @param {number} value */
const short = (value) => String(value >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

/** @param {number} value @param {number} base @param {string[]} units */
function scaled(value, base, units) {
  let power = 0;
  while (power < units.length - 1 && Math.round(value / base ** power) >= base) power++;
  return short(value / base ** power) + units[power];
}

export const whole = orDash((value) => String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ","));
export const count = orDash((value) => scaled(Number(value.toFixed(2)), 1000, ["", "k", "M", "G", "T"]));
export const bytes = orDash((value) => scaled(Math.round(value), 1024, SIZES.map((unit) => ` ${unit}`)));
export const rate = orDash((value) => `${count(value)}/s`);
export const byteRate = orDash((value) => `${bytes(value)}/s`);
export const percent = orDash((ratio) => `${Number((ratio * 100).toFixed(1))}%`);
export const duration = orDash((seconds) => scaled(seconds * 1e6, 1000, [" µs", " ms", " s"]));

/** Seconds in their two largest units: `3h 20m`. */
export const span = orDash((seconds) => spanParts(Math.round(seconds)).slice(0, 2).join(" ") || "0s");

/** A time to edit, which the server reads back as the same number. @param {number} seconds */
export const exactSpan = (seconds) => spanParts(seconds).join(" ");

/** @param {number} seconds */
function spanParts(seconds) {
  return SPANS.flatMap(([unit, length]) => {
    const units = Math.floor(seconds / length);
    seconds %= length;
    return units ? [units + unit] : [];
  });
}

/** A size to edit, which the server reads back as the same number. @param {number} size */
export function exactBytes(size) {
  const power = SIZES.findLastIndex((_, power) => size >= 1024 ** power && size % 1024 ** power === 0);
  return power > 0 ? `${size / 1024 ** power} ${SIZES[power]}` : String(size);
}

/** @param {number} number @param {string} noun */
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

// These are written out because `Intl` takes tens of milliseconds to start.
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const twoDigits = (/** @type {number} */ number) => String(number).padStart(2, "0");

/** @param {Date} date */
export const day = (date) => `${date.getDate()} ${MONTHS[date.getMonth()]}`;
/** @param {Date} date */
export const minute = (date) => `${twoDigits(date.getHours())}:${twoDigits(date.getMinutes())}`;
/** @param {Date} date */
export const second = (date) => `${minute(date)}:${twoDigits(date.getSeconds())}`;
/** @param {Date} date */
export const moment = (date) => `${day(date)} ${date.getFullYear()}, ${second(date)}`;

/** A time in full, in the browser's zone. @param {string | number} time */
export function stamp(time) {
  const date = new Date(time);
  return h("time", { datetime: date.toISOString() }, moment(date));
}

/** A time as its distance from now, and in full on hover. @param {string | number | null} time */
export function when(time) {
  if (time === null) return h("span", { class: "quiet" }, "never");
  const date = new Date(time);
  const ahead = (date.getTime() - Date.now()) / 1000;
  const [distance] = spanParts(Math.round(Math.abs(ahead) / 60) * 60);
  const words = !distance ? "just now" : ahead > 0 ? `in ${distance}` : `${distance} ago`;
  return h("time", { datetime: date.toISOString(), title: moment(date) }, words);
}

/** When a credential ends. @param {string | null} time */
export const expiry = (time) => (time !== null && Date.parse(time) <= Date.now() ? badge("expired", "warn") : when(time));
