// Where values fall on an axis, and which round ones get a label.

import { day, minute, second } from "../lib/format.js";

/**
 * @typedef {object} Axis
 * @property {(value: number) => number} place From 0 at the axis's start to 1 at its end.
 * @property {(room: number) => [number, string][]} ticks At most `room` values, with their labels.
 */

/**
 * @typedef {object} Unit
 * @property {import("../lib/format.js").Format} format
 * @property {number} least The axis reaches at least this far, so that nothing has a scale too.
 * @property {boolean} [binary] Whether its round numbers are powers of two.
 */

/** From zero to a round number at or above `most`. @param {number} most @param {Unit} unit @returns {Axis} */
export function fromZero(most, { format, least, binary }) {
  const rough = Math.max(most, least) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const decimal = [1, 2, 2.5, 5, 10].filter((factor) => factor !== 2.5 || decade !== 1).map((factor) => factor * decade);
  const step = binary ? 2 ** Math.ceil(Math.log2(rough)) : (decimal.find((round) => round >= rough) ?? rough);
  const steps = Math.ceil((rough * 4) / step - 1e-9);
  return {
    place: (value) => value / (steps * step),
    ticks: () => Array.from({ length: steps + 1 }, (_, index) => [index * step, format(index * step)]),
  };
}

/** Each doubling takes the same width. @param {number} low @param {number} high @param {Unit["format"]} format @returns {Axis} */
export function doubling(low, high, format) {
  const [first, last] = [Math.log2(low), Math.log2(high)];
  return {
    place: (value) => (Math.log2(value) - first) / (last - first || 1),
    ticks: (room) => multiples(first, last, Math.ceil((last - first) / room) || 1).map((power) => [2 ** power, format(2 ** power)]),
  };
}

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TIME_STEPS = [15, 30, ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE), ...[1, 3, 6, 12].map((n) => n * HOUR), ...[1, 2, 7, 14].map((n) => n * DAY)];

/** Unix seconds, labelled in the browser's zone. @param {number} from @param {number} to @returns {Axis} */
export function clock(from, to) {
  return {
    place: (time) => (time - from) / (to - from),
    ticks(room) {
      const step = TIME_STEPS.find((step) => (to - from) / step <= room) ?? 30 * DAY;
      const label = step < MINUTE ? second : step < DAY ? minute : day;
      const zone = new Date(to * 1000).getTimezoneOffset() * MINUTE;
      return multiples(from - zone, to - zone, step).map((local) => [local + zone, label(new Date((local + zone) * 1000))]);
    },
  };
}

/** @param {number} low @param {number} high @param {number} step */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}
