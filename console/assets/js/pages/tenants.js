import { shares } from "../charts/pool.js";
import { get, latest, post } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { all, badge, find, h, quiet, setText } from "../lib/dom.js";
import { bytes, count, counted, percent, rate, whole } from "../lib/format.js";
import { filled, onClick } from "../lib/forms.js";
import { addressed, page, query, remember, tenantPath } from "../lib/page.js";
import { Table } from "../lib/table.js";

const PAGE = 25;
const REFRESH_MS = 2000;

const table = new Table("#tenants");
const search = find("#search", HTMLInputElement);
const sorters = all("th button").map((button) => ({ button, field: button.getAttribute("value") ?? "" }));

const start = addressed();
const view = {
  search: start.get("search") ?? "",
  sort: sorters.find(({ field }) => field === start.get("sort"))?.field ?? "name",
  order: start.get("order") === "desc" ? "desc" : "asc",
  offset: Math.max(0, parseInt(start.get("offset") ?? "") || 0),
};

const read = latest(() => get(`/usage${query({ ...view, limit: PAGE })}`), show);
const refresh = () => table.load(read);

/** @param {Partial<typeof view>} changes */
function change(changes) {
  Object.assign(view, { offset: 0 }, changes);
  const usual = view.sort === "name" && view.order === "asc";
  remember({ search: view.search, ...(usual ? {} : { sort: view.sort, order: view.order }), offset: view.offset || null });
  return refresh();
}

/** @param {{ total: number, tenants: Usage[] }} found */
function show({ total, tenants }) {
  if (view.offset && !tenants.length) return void change({});
  table.update(tenants.map(row), view.search && `No tenant's name has “${view.search}” in it.`);
  const paged = total > PAGE;
  setText(find("#place"), paged ? `${whole(view.offset + 1)}–${whole(view.offset + tenants.length)} of ${whole(total)}` : counted(total, "tenant"));
  for (const [selector, possible] of Object.entries({ "#previous": view.offset > 0, "#next": view.offset + PAGE < total })) {
    Object.assign(find(selector), { hidden: !paged, disabled: !possible });
  }
  for (const { button, field } of sorters) {
    const order = view.order === "asc" ? "ascending" : "descending";
    if (button.parentElement) button.parentElement.ariaSort = field === view.sort ? order : null;
  }
}

/** @param {Usage} usage @returns {import("../lib/table.js").Cells} */
function row({ name, enabled, memory_limit, memory_reserved, now, warnings }) {
  const used = now?.memory_bytes;
  const meter = h("span", { class: "meter tone-0" }, ...shares(used ?? 0, memory_reserved, memory_limit));
  const warned = warnings.length > 0 && badge(counted(warnings.length, "warning"), "warn");
  if (warned) warned.title = warnings.map(({ message }) => message).join("\n");
  return [
    [h("a", { href: tenantPath(name) }, name), " ", !enabled && badge("off"), " ", warned],
    h("div", { class: "usage" }, meter, h("span", {}, bytes(used), quiet(` of ${bytes(memory_limit)}`))),
    rate(now?.commands_per_second),
    percent(now?.hit_ratio),
    count(now?.items),
    whole(now?.connections),
  ];
}

function create() {
  ask("#new-tenant", async (values) => {
    const { name } = await post("/tenants", filled(values));
    location.assign(`${tenantPath(name)}/access`);
  });
}

search.value = view.search;
search.oninput = () => change({ search: search.value.trim() });
for (const { button, field } of sorters) {
  button.onclick = () => {
    const [first, other] = field === "name" ? ["asc", "desc"] : ["desc", "asc"];
    change({ sort: field, order: view.sort === field && view.order === first ? other : first });
  };
}
onClick(find("#previous"), () => change({ offset: Math.max(0, view.offset - PAGE) }));
onClick(find("#next"), () => change({ offset: view.offset + PAGE }));
for (const button of all("#new")) onClick(button, create);
if (page.isAdmin && start.has("new")) {
  remember({});
  create();
}

for (;;) {
  // Rows that are sorted by a live figure must not change places under a finger.
  const aiming = view.sort !== "name" && table.body.querySelector("a:hover, a:focus");
  if (!document.hidden && !aiming) await refresh();
  await new Promise((wake) => setTimeout(wake, REFRESH_MS));
}
