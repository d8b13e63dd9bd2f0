// A value that turns into a small form where it stands.

import { fill, find, h } from "./dom.js";
import { action, onSubmit } from "./forms.js";

/**
 * @typedef {object} Editing
 * @property {string} name The field, as the server's refusals name it.
 * @property {string} label
 * @property {string} text What the field starts with.
 * @property {string} [ifEmpty] What an empty field stands for.
 * @property {string[]} [options]
 * @property {(text: string) => unknown} save It is expected to draw the value again.
 */

/**
 * Puts `shown` into `box`, with a button to edit it if `editing` is given.
 * @param {HTMLElement} box
 * @param {import("./dom.js").Child} shown
 * @param {Editing | false} editing
 */
export function editable(box, shown, editing) {
  const button = editing && action("Edit", editing.label, () => edit(box, editing));
  const line = h("div", { class: "shown" }, shown, button);
  const form = box.querySelector("form");
  // Another value's save draws them all, and must not take away what is being typed here.
  line.hidden = form !== null;
  box.querySelector(".shown")?.remove();
  box.prepend(line);
}

/** @param {HTMLElement} box @param {Editing} editing */
function edit(box, { name, label, text, ifEmpty, options, save }) {
  const attributes = { name, "aria-label": label };
  const input = options
    ? h("select", attributes, ...options.map((option) => h("option", {}, option)))
    : h("input", { ...attributes, placeholder: ifEmpty, autocomplete: "off", autocapitalize: "off", spellcheck: "false" });
  input.value = text;
  const cancel = h("button", { type: "button" }, "Cancel");
  const buttons = h("div", { class: "row" }, h("button", { class: "primary" }, "Save"), cancel);
  const form = h("form", { class: "stack" }, h("div", { class: "field" }, input), buttons);

  const line = () => find(".shown", HTMLElement, box);
  const close = () => {
    fill(box, line());
    line().hidden = false;
    line().querySelector("button")?.focus();
  };
  cancel.onclick = close;
  form.onkeydown = ({ key }) => void (key === "Escape" && close());
  onSubmit(form, async (values) => {
    if (values[name] !== text) await save(values[name]);
    close();
  });
  line().hidden = true;
  box.append(form);
  input.focus();
  if (input instanceof HTMLInputElement) input.select();
}
