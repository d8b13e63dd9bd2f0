// Handing text over: to the clipboard, or as a file.

import { find, h } from "./dom.js";
import { toast } from "./toast.js";

/** Makes `button` copy the text of the element that its `data-copy` selects. @param {HTMLElement} button */
export function copies(button) {
  button.onclick = async () => {
    const source = find(button.dataset.copy ?? "");
    try {
      await navigator.clipboard.writeText(source.textContent ?? "");
      toast("Copied.");
    } catch {
      getSelection()?.selectAllChildren(source);
      toast("The browser did not allow copying. The text is selected: copy it yourself.", "warn");
    }
  };
}

/** @param {string} name @param {string} text */
export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  h("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
