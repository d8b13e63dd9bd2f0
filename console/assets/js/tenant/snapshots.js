import { PREFIX, Problem, call, get, post, remove } from "../lib/api.js";
import { ask, confirmThen } from "../lib/dialogs.js";
import { all, badge, fill, find, given, h } from "../lib/dom.js";
import { bytes, counted, when, whole } from "../lib/format.js";
import { action, control, filled, formAt, invalid, onClick } from "../lib/forms.js";
import { page, tenantPath } from "../lib/page.js";
import { Table } from "../lib/table.js";
import { toast } from "../lib/toast.js";

const SNAPSHOTS = `${tenantPath()}/snapshots`;
const POLL_MS = 200;

const table = new Table("#snapshots");
/** @type {Snapshot[]} */
let listed = [];

const list = () => table.load(async () => {
  listed = await get(SNAPSHOTS);
  table.show(listed.toSorted((a, b) => Date.parse(b.created_at) - Date.parse(a.created_at)).map(row));
});

/**
 * Shows a job's progress until it ends, then says what it did. A failure is thrown.
 * @param {Promise<Job>} starting
 * @param {string} done
 */
async function watch(starting, done) {
  const bar = h("progress", { "aria-label": "Progress" });
  const buttons = document.querySelector("dialog[open] .row.end");
  if (buttons) buttons.before(bar);
  else table.table.before(bar);
  try {
    let job = await starting;
    while (job.state === "running") {
      if (job.total) bar.value = job.done / job.total;
      await new Promise((wake) => setTimeout(wake, POLL_MS));
      job = await get(`${tenantPath()}/snapshot-jobs/${job.id}`);
    }
    if (job.state === "failed") throw new Problem(500, job.error ?? "It failed.");
    const remarks = [
      job.expired && `${whole(job.expired)} had expired.`,
      job.skipped && `${whole(job.skipped)} could not be stored.`,
      job.damaged && "Parts of the file are damaged.",
    ];
    toast([`${done} ${counted(job.items, "item")}.`, ...remarks].filter(Boolean).join(" "), job.skipped || job.damaged ? "warn" : "good");
  } finally {
    bar.remove();
    await list();
  }
}

/** The server would replace it without asking. @param {string} name */
function refuseTaken(name) {
  if (listed.some((snapshot) => snapshot.name === name) && name !== "startup") {
    throw invalid("name", "A snapshot has this name. Choose another, or delete that one first.");
  }
}

/** @param {Snapshot} snapshot */
function row({ name, bytes: size, created_at, items, problem }) {
  const route = `${SNAPSHOTS}/${encodeURIComponent(name)}`;
  const restore = () => {
    fill(find("#restore-title"), `Restore ${name}?`);
    ask("#restore", ({ others, typed }) => {
      const flush = others === "flush";
      if (flush && typed !== page.tenant) throw invalid("typed", `That is not “${page.tenant}”.`);
      return watch(post(`${route}/restore?wait=false`, { flush }), "Restored");
    });
  };
  const verify = () => watch(post(`${route}/verify?wait=false`), "Found no damage in");
  const discard = () => {
    const text = "Its file is removed. The tenant's items stay as they are.";
    confirmThen({ title: `Delete the snapshot ${name}?`, text, verb: "Delete" }, () => remove(route).then(list));
  };
  const file = h("a", { class: "button plain", href: `${PREFIX}${route}/file`, download: true, "aria-label": `Download ${name}` }, "Download");
  return [
    [given(name), " ", name === "startup" && badge("loaded at start"), problem && h("p", { class: "error" }, problem)],
    when(created_at),
    whole(items),
    bytes(size),
    page.mayWrite && [action("Restore", name, restore), action("Verify", name, verify), file, action("Delete", name, discard, "danger")],
  ];
}

for (const button of all("#new-snapshot")) {
  onClick(button, () => ask("#take", (values) => {
    refuseTaken(values.name);
    return watch(post(`${SNAPSHOTS}?wait=false`, filled(values)), "Saved");
  }));
}

for (const button of all("#new-upload")) {
  onClick(button, () => ask("#upload", (values) => {
    const [body] = find("#upload-file", HTMLInputElement).files ?? [];
    const name = values.name || body.name.replace(/\.[^.]*$/, "").replace(/[^\w.-]+/g, "-");
    refuseTaken(name);
    return watch(call("PUT", `${SNAPSHOTS}/${encodeURIComponent(name)}/file`, { body }).then(({ data }) => data), "Uploaded");
  }));
}

const restoring = formAt("#restore form");
restoring.addEventListener("change", () => (find("#restore-check").hidden = control(restoring, "others").value !== "flush"));
list();
