// Memory as a picture: what is reserved and in use, what is borrowed, and what lies idle.

import { h } from "../lib/dom.js";

/**
 * The three parts of a holding, as wide as they are large.
 * @param {number} used
 * @param {number} reserved
 * @param {number} whole What fills the element that they are put in.
 */
export function shares(used, reserved, whole) {
  const parts = { held: Math.min(used, reserved), borrowed: used - reserved, idle: reserved - used };
  return Object.entries(parts).filter(([, size]) => size > 0).map(([kind, size]) => sized(h("span", { class: kind }), size / whole));
}

/** The content security policy allows no style attribute, only this. @param {HTMLElement} element @param {number} part */
export function sized(element, part) {
  element.style.width = `${(Math.min(part, 1) * 100).toFixed(2)}%`;
  return element;
}
