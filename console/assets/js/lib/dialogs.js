// Forms in modal dialogs, and the question before something that cannot be undone.

import { fill, find } from "./dom.js";
import { control, invalid, onSubmit } from "./forms.js";

/**
 * Opens the dialog, and closes it once `send` has succeeded. If that gives a function, it runs next.
 * @param {string} selector
 * @param {(values: import("./forms.js").Values) => unknown} send
 * @param {Record<string, string>} [initial]
 */
export function ask(selector, send, initial = {}) {
  const dialog = find(selector, HTMLDialogElement);
  const form = find("form", HTMLFormElement, dialog);
  form.reset();
  for (const [name, value] of Object.entries(initial)) control(form, name).value = value;
  form.dispatchEvent(new Event("change"));
  find("[data-cancel]", HTMLElement, form).onclick = () => dialog.close();
  onSubmit(form, async (values) => {
    const next = await send(values);
    dialog.close();
    // The button that opened the dialog may have gone with its row.
    if (!document.activeElement?.checkVisibility() || document.activeElement === document.body) find("#main").focus({ preventScroll: true });
    if (typeof next === "function") next();
  });
  dialog.showModal();
}

/**
 * Does `work` once the person has agreed, and has typed `typed` if that is given.
 * @param {{ title: string, text: import("./dom.js").Child, verb: string, typed?: string }} question
 * @param {() => unknown} work
 */
export function confirmThen({ title, text, verb, typed = "" }, work) {
  fill(find("#confirm-title"), title);
  fill(find("#confirm-text"), text);
  fill(find("#confirm-word"), typed);
  fill(find("#confirm .primary"), verb);
  find("#confirm .field").hidden = !typed;
  ask("#confirm", (values) => {
    if (values.typed !== typed) throw invalid("typed", `That is not “${typed}”.`);
    return work();
  });
}
