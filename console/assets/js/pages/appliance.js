import { Problem, get, post, sentence } from "../lib/api.js";
import { ask, confirmThen } from "../lib/dialogs.js";
import { all, find, h, setText } from "../lib/dom.js";
import { onClick } from "../lib/forms.js";
import { toast } from "../lib/toast.js";

const POLL_MS = 5000;

/** @typedef {{ from: string, to: string, outcome: "pending" | "kept" | "rolled-back" }} Update */

/** @param {Update} update */
const outcomeOf = ({ from, to, outcome }) => ({
  pending: `The update from ${from} to ${to} is installed, and on trial.`,
  kept: `The update from ${from} to ${to} was kept.`,
  "rolled-back": `Version ${to} did not become ready, and was rolled back. The support bundle has its log.`,
})[outcome];

/** @param {{ version: string, update: Update | null, problems: string[] }} status */
function show({ version, update, problems }) {
  setText(find("#version"), version);
  setText(find("#outcome"), update ? outcomeOf(update) : "No update has been installed.");
  find("#problems").replaceChildren(...problems.map((problem) => h("p", { class: "notice warn" }, sentence(problem))));
}

/** Goes on through a restart, so that the page tells how it ended. */
async function watch() {
  try {
    show(await get("/appliance"));
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    setText(find("#outcome"), error.status ? sentence(error.message) : "Waiting for the appliance to answer.");
  }
  setTimeout(watch, POLL_MS);
}

for (const button of all("#new-update")) {
  onClick(button, () => ask("#update", async () => {
    const [file] = find("#update-file", HTMLInputElement).files ?? [];
    const bar = h("progress", { "aria-label": "Progress" });
    find("#update .row.end").before(bar);
    show(await post("/appliance/update", file).finally(() => bar.remove()));
    toast("Installed. The appliance is restarting.");
  }));
}

for (const button of all("#restart")) {
  const question = { title: "Restart the appliance?", text: "The cache is away meanwhile, and keeps its items.", verb: "Restart" };
  onClick(button, () => confirmThen(question, async () => {
    await post("/appliance/restart");
    toast("The appliance is restarting.");
  }));
}

watch();
