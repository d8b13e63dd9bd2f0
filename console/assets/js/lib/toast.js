// Short messages in a corner.

import { find, h } from "./dom.js";

const MOST = 3;

/** @param {string} text @param {Mood} [mood] */
export function toast(text, mood = "good") {
  const toasts = find("#toasts");
  const message = h("p", { class: `notice ${mood}` }, text);
  toasts.append(message);
  if (toasts.children.length > MOST) toasts.firstElementChild?.remove();
  setTimeout(() => message.remove(), mood === "good" ? 4000 : 12000);
}
