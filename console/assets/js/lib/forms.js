// Forms and buttons that call the API, with each refusal shown beside its field.

import { Problem, attempt, explain, sentence } from "./api.js";
import { all, find, h } from "./dom.js";

/** @typedef {Record<string, string>} Values */

let errors = 0;

/**
 * @param {HTMLFormElement} form
 * @param {(values: Values) => unknown} send
 */
export function onSubmit(form, send) {
  form.noValidate = true;
  form.onreset = () => clearErrors(form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    clearErrors(form);
    form.ariaBusy = "true";
    try {
      const missing = form.querySelector(":invalid")?.getAttribute("name");
      if (missing) throw invalid(missing, "Fill this in.");
      await send(valuesOf(form));
    } catch (error) {
      showError(form, error);
    } finally {
      form.ariaBusy = null;
    }
  };
}

/** @param {string} field @param {string} reason */
export const invalid = (field, reason) => new Problem(422, reason, field);

/** Passwords are taken as typed, and everything else without the spaces around it. @param {HTMLFormElement} form */
export function valuesOf(form) {
  /** @type {Values} */
  const values = {};
  for (const [name, value] of new FormData(form)) {
    if (typeof value === "string") values[name] = name.includes("password") ? value : value.trim();
  }
  return values;
}

/** Without the empty fields, so that the server's defaults apply. @param {Values} values */
export function filled(values) {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== ""));
}

/** @param {HTMLFormElement} form @param {string} name */
export function control(form, name) {
  const element = form.elements.namedItem(name);
  if (element instanceof HTMLInputElement || element instanceof HTMLSelectElement) return element;
  throw new Error(`the form has no field ${name}`);
}

/** @param {HTMLFormElement} form @param {unknown} error */
function showError(form, error) {
  const message = h("p", { class: "error", id: `error-${++errors}`, role: "alert" }, explain(error));
  const { field = "", message: detail } = /** @type {Problem} */ (error);
  const input = form.elements.namedItem(field);
  if (!(input instanceof HTMLElement) || !input.checkVisibility()) {
    const buttons = form.querySelector(":scope > .row:last-child");
    if (buttons) buttons.before(message);
    else form.append(message);
    return;
  }
  if (detail.startsWith(`${field}: `)) message.textContent = sentence(detail.slice(field.length + 2));
  input.after(message);
  input.ariaInvalid = "true";
  input.setAttribute("aria-errormessage", message.id);
  input.focus();
}

/** @param {HTMLFormElement} form */
function clearErrors(form) {
  for (const message of all(".error", form)) message.remove();
  for (const input of all("[aria-invalid]", form)) {
    input.ariaInvalid = null;
    input.removeAttribute("aria-errormessage");
  }
}

/**
 * Runs `work` on a click, once at a time.
 * @template {HTMLElement} E
 * @param {E} element
 * @param {() => unknown} work
 */
export function onClick(element, work) {
  element.onclick = async () => {
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    await attempt(work);
    element.ariaBusy = null;
  };
  return element;
}

/**
 * A button in a row of a list. `subject` tells the rows' buttons apart for a screen reader.
 * @param {string} label
 * @param {string} subject
 * @param {() => unknown} work
 * @param {"danger" | ""} [kind]
 */
export function action(label, subject, work, kind = "") {
  const attributes = { type: "button", class: `plain ${kind}`, "aria-label": `${label} ${subject}` };
  return onClick(h("button", attributes, label), work);
}

/**
 * A row of buttons of which one is pressed. `choose` is called for the first choice too.
 * @param {HTMLElement} group
 * @param {string[]} labels
 * @param {(index: number) => unknown} choose
 * @param {number} [first]
 */
export function choices(group, labels, choose, first = 0) {
  const press = (/** @type {number} */ chosen) => {
    buttons.forEach((button, index) => (button.ariaPressed = String(index === chosen)));
    return attempt(() => choose(chosen));
  };
  const buttons = labels.map((label, index) => {
    const button = h("button", { type: "button" }, label);
    button.onclick = () => press(index);
    return button;
  });
  group.replaceChildren(...buttons);
  return press(first);
}

/** @param {string} selector */
export const formAt = (selector) => find(selector, HTMLFormElement);
