// What every page has: the theme, logging out, and copy buttons.

import { remove } from "./lib/api.js";
import { copies } from "./lib/copy.js";
import { all } from "./lib/dom.js";
import { onClick } from "./lib/forms.js";

all("[data-copy]").forEach(copies);

for (const button of all("#theme")) {
  onClick(button, () => {
    const root = document.documentElement.dataset;
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const other = (root.theme === "system" ? system : root.theme) === "dark" ? "light" : "dark";
    // Going back to the system's theme follows the system again.
    root.theme = other === system ? "system" : other;
    localStorage.setItem("theme", root.theme);
  });
}

for (const button of all("#log-out")) {
  onClick(button, async () => {
    await remove("/session");
    location.assign("/login");
  });
}

// The back button must not bring back a secret, or a page of a session that has ended.
addEventListener("pageshow", (event) => event.persisted && location.reload());
