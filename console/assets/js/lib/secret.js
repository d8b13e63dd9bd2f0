// The card that shows a new secret once.

import { all, fill, find } from "./dom.js";

/** Call it after any dialog has closed, as that moves the focus. @param {string} title */
export function reveal(title) {
  const card = find("#issued");
  fill(find("#issued-title"), title);
  card.hidden = false;
  card.focus();
  card.scrollIntoView({ block: "nearest" });
  find("#done").onclick = () => {
    card.hidden = true;
    for (const secret of all(".secret code, pre", card)) fill(secret);
    find("#main").focus();
  };
}
