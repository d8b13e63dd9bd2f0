// A line chart with two axes, whose values are read with the pointer or the arrow keys.

import { fill, h, svg } from "../lib/dom.js";
import { fromZero } from "./scale.js";

/**
 * @typedef {object} Drawing
 * @property {number[]} xs
 * @property {{ name: string, values: (number | null)[] }[]} lines A null leaves a gap.
 * @property {import("./scale.js").Axis} across
 * @property {import("./scale.js").Unit} unit
 * @property {(x: number) => string} describe
 * @property {string} ifEmpty
 * @property {[number, string]} [mark] A place on the horizontal axis to point out.
 */

const [LEFT, RIGHT, TOP, BOTTOM] = [58, 8, 8, 22];
const TICK_WIDTH = 58;

/** @param {number} index */
export const swatch = (index) => h("span", { class: `swatch tone-${index}` });

export class Plot {
  /** @type {Drawing | undefined} */
  #drawing;
  /** Where the reader is, from 0 to 1 across. @type {number | null} */
  #at = null;
  #size = { width: 0, height: 0 };
  #picture = svg("svg", { "aria-hidden": "true" });
  #cursor = svg("g");
  #readout = h("div", { class: "readout", role: "status" });
  #upward = (/** @type {number} */ value) => value;

  /** @param {HTMLElement} box @param {string} title */
  constructor(box, title) {
    box.tabIndex = 0;
    box.role = "group";
    box.ariaLabel = `${title}: a chart. The arrow keys read its values.`;
    box.append(this.#picture, this.#readout);
    box.onpointerdown = box.onpointermove = ({ clientX }) => {
      this.#read((clientX - box.getBoundingClientRect().left - LEFT) / (this.#size.width - LEFT - RIGHT));
    };
    box.onpointerleave = ({ pointerType }) => pointerType === "touch" || this.#read(null);
    box.onblur = () => this.#read(null);
    box.onkeydown = (event) => this.#press(event);
    new ResizeObserver(([{ contentRect }]) => {
      this.#size = contentRect;
      if (this.#drawing) this.draw(this.#drawing);
    }).observe(box);
  }

  /** @param {Drawing} drawing */
  draw(drawing) {
    this.#drawing = drawing;
    const { width, height } = this.#size;
    if (!width) return;
    const { lines, unit, across, mark } = drawing;
    const known = lines.flatMap(({ values }) => values.filter((value) => value !== null));
    const up = fromZero(known.reduce((a, b) => Math.max(a, b), 0), unit);
    const floor = height - BOTTOM;
    const y = (this.#upward = (value) => floor - up.place(value) * (floor - TOP));

    const rules = up.ticks(4).flatMap(([value, label]) => [
      svg("line", { class: value ? "rule" : "axis", x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
      text(label, LEFT - 8, y(value) + 4, "end"),
    ]);
    const ticks = across.ticks(Math.max(2, (width - LEFT) / TICK_WIDTH)).flatMap(([value, label]) => {
      const x = this.#across(value);
      return [svg("line", { class: "axis", x1: x, x2: x, y1: floor, y2: floor + 4 }), x < width - 20 && text(label, x, height - 4)];
    });
    const paths = lines.map(({ values }, index) => this.#line(drawing.xs, values, index, lines.length === 1));
    const notice = !known.length && text(drawing.ifEmpty, (width + LEFT) / 2, floor / 2 - 8);
    fill(this.#picture, ...rules, ...ticks, ...paths.reverse(), mark && this.#mark(...mark), notice, this.#cursor);
    // What changes by itself every second is not read aloud.
    this.#readout.ariaLive = "off";
    this.#read(this.#at);
  }

  /** @param {number} value */
  #across(value) {
    return LEFT + (this.#drawing?.across.place(value) ?? 0) * (this.#size.width - LEFT - RIGHT);
  }

  /** @param {number[]} xs @param {(number | null)[]} values @param {number} tone @param {boolean} shaded */
  #line(xs, values, tone, shaded) {
    /** @type {string[][]} */
    const runs = [[]];
    values.forEach((value, index) => {
      if (value !== null) runs[runs.length - 1].push(`${this.#across(xs[index]).toFixed(1)},${this.#upward(value).toFixed(1)}`);
      else if (runs[runs.length - 1].length) runs.push([]);
    });
    const drawn = runs.filter((run) => run.length);
    // The step of no length makes a lone value a dot.
    const line = drawn.map((run) => `M${run.join("L")}h0`).join("");
    const area = drawn.map((run) => `M${run.join("L")}V${this.#upward(0)}H${parseFloat(run[0])}Z`).join("");
    return svg("g", { class: `tone-${tone}` }, shaded && svg("path", { class: "area", d: area }), svg("path", { class: "line", d: line }));
  }

  /** @param {number} value @param {string} label */
  #mark(value, label) {
    const [x, floor] = [this.#across(value), this.#upward(0)];
    const words = x > this.#size.width / 2 ? text(label, x - 6, floor - 6, "end") : text(label, x + 6, floor - 6, "start");
    return svg("g", {}, svg("line", { class: "mark", x1: x, x2: x, y1: TOP, y2: floor }), words);
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (!this.#drawing) return;
    const { xs, across } = this.#drawing;
    const [last, stride] = [xs.length - 1, event.shiftKey ? 10 : 1];
    const now = this.#at === null ? xs.length : this.#nearest(this.#at);
    const index = { ArrowLeft: now - stride, ArrowRight: now + stride, Home: 0, End: last }[event.key];
    if (event.key === "Escape") this.#read(null);
    if (index === undefined) return;
    event.preventDefault();
    this.#readout.ariaLive = "polite";
    this.#read(across.place(xs[Math.min(Math.max(index, 0), last)]));
  }

  /** @param {number} at */
  #nearest(at) {
    const distances = this.#drawing?.xs.map((x) => Math.abs((this.#drawing?.across.place(x) ?? 0) - at)) ?? [];
    return distances.indexOf(Math.min(...distances));
  }

  /** @param {number | null} at */
  #read(at) {
    this.#at = at;
    if (at === null || !this.#drawing?.xs.length) {
      fill(this.#cursor);
      fill(this.#readout);
      return;
    }
    const { xs, lines, unit, describe } = this.#drawing;
    const index = this.#nearest(at);
    const x = this.#across(xs[index]);
    const dots = lines.map(({ values: { [index]: value } }, tone) => {
      return value !== null && svg("circle", { class: `dot tone-${tone}`, cx: x, cy: this.#upward(value), r: 4 });
    });
    fill(this.#cursor, svg("line", { class: "cursor", x1: x, x2: x, y1: TOP, y2: this.#upward(0) }), ...dots);
    const rows = lines.map(({ name, values }, tone) => {
      return h("p", {}, h("span", {}, swatch(tone), name), h("strong", {}, unit.format(values[index])));
    });
    fill(this.#readout, h("p", { class: "quiet" }, describe(xs[index])), ...rows);
    const left = x > this.#size.width / 2 ? x - 12 - this.#readout.offsetWidth : x + 12;
    this.#readout.style.left = `${Math.max(0, left)}px`;
  }
}

/** @param {string} words @param {number} x @param {number} y */
const text = (words, x, y, anchor = "middle") => svg("text", { x, y, "text-anchor": anchor }, words);
