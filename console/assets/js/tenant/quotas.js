import { Problem, attempt, call, post, remove } from "../lib/api.js";
import { confirmThen } from "../lib/dialogs.js";
import { all, find, h, quiet } from "../lib/dom.js";
import { editable } from "../lib/editor.js";
import { byteRate, bytes, exactBytes, exactSpan, whole } from "../lib/format.js";
import { invalid, onClick } from "../lib/forms.js";
import { page, tenantPath } from "../lib/page.js";
import { toast } from "../lib/toast.js";

/**
 * @typedef {object} Kind How a value is shown, written in a field, and read from it.
 * @property {(value: any) => string} show
 * @property {(value: any) => string} write
 * @property {(text: string, field: string) => unknown} read
 * @property {(tenant: any) => string[]} [options]
 */

const POLICIES = new Map(all("data.backend").map((data) => [data.getAttribute("value") ?? "", data.textContent?.split(" ") ?? []]));

/** @type {Kind} */
const SIZE = { show: bytes, write: exactBytes, read: String };
/** @type {Kind} */
const NUMBER = {
  show: whole,
  write: String,
  read(text, field) {
    if (!/^(\d+|\d{1,3}([, _]\d{3})+)$/.test(text)) throw invalid(field, "Write a whole number.");
    return Number(text.replace(/\D/g, ""));
  },
};
/** @param {NonNullable<Kind["options"]>} options @returns {Kind} */
const oneOf = (options) => ({ show: String, write: String, read: String, options });
const yesOrNo = (/** @type {boolean} */ value) => (value ? "yes" : "no");

/** @type {[field: string, label: string, kind: Kind, usual: string, help: string][]} */
const QUOTAS = [
  ["memory_limit", "Memory limit", SIZE, "the whole cache", "The most that it may hold. Above its reservation it borrows what is spare."],
  ["memory_reserved", "Reserved memory", SIZE, "none", "It can always grow to this, and is never evicted below it for another tenant."],
  ["disk_limit", "Disk limit", SIZE, "no limit", "The most that it may keep on the disk tier, if there is one."],
  ["ops_per_second", "Operations a second", NUMBER, "no limit", "All of its connections together."],
  ["bytes_per_second", "Bytes a second", { ...SIZE, show: byteRate, read: (text) => text.replace(/\s*\/s$/i, "") }, "no limit", "Requests and replies together."],
  ["over_rate", "Beyond a rate", oneOf(() => ["delay", "reject"]), "", "Whether such a request waits, or gets an error."],
  ["max_connections", "Connections", NUMBER, "no limit", "The most that it may have open. Lowering it closes the newest."],
  ["weight", "Weight", NUMBER, "1", "Its share of a busy worker, against the weights of the others."],
  ["default_ttl", "Default time to live", { show: exactSpan, write: exactSpan, read: String }, "none", "For items that are stored without one, such as 12h."],
  ["policy", "Eviction policy", oneOf(({ backend }) => POLICIES.get(backend) ?? []), "", "What goes first when it is full. With none, writes are refused instead."],
  ["backend", "Backend", oneOf(() => [...POLICIES.keys()]), "", "How strings are stored. A change empties the tenant."],
  ["enabled", "Enabled", { ...oneOf(() => ["yes", "no"]), show: yesOrNo, write: yesOrNo, read: (text) => text === "yes" }, "", "Whether its clients may log in."],
];

const boxes = QUOTAS.map(() => h("div"));
/** @type {string | null} */
let etag = null;

/** @param {Awaited<ReturnType<typeof call>>} answer */
function show({ data: tenant, headers }) {
  etag = headers.get("ETag");
  QUOTAS.forEach(([field, label, kind, usual], index) => {
    const value = tenant[field];
    const isSet = value !== null && !(field === "memory_reserved" && value === 0);
    const save = (/** @type {string} */ text) => change(field, text ? kind.read(text, field) : null);
    const editing = { name: field, label, text: isSet ? kind.write(value) : "", ifEmpty: usual, options: kind.options?.(tenant), save };
    editable(boxes[index], isSet ? h("strong", {}, kind.show(value)) : quiet(usual), page.isAdmin && editing);
  });
}

/** @param {string} field @param {unknown} value */
function change(field, value) {
  if (field !== "backend") return patch({ [field]: value });
  const question = { title: `Change the backend to ${value}?`, text: "This removes every item of the tenant.", verb: "Change and empty", typed: page.tenant };
  confirmThen(question, () => patch({ backend: value }, "?confirm=true"));
}

/** @param {unknown} body */
async function patch(body, query = "") {
  try {
    show(await call("PATCH", tenantPath() + query, { body, etag }));
    toast("Saved.");
  } catch (error) {
    if (!(error instanceof Problem) || error.status !== 412) throw error;
    show(await call("GET", tenantPath()));
    throw new Problem(412, "Someone else changed this tenant meanwhile. Cancel to see their change, or save again to make yours.");
  }
}

for (const button of all("#flush")) {
  const question = { title: `Flush ${page.tenant}?`, text: "Every item in all of its databases is removed.", verb: "Flush", typed: page.tenant };
  onClick(button, () => confirmThen(question, async () => {
    await post(`${tenantPath()}/flush`);
    toast(`${page.tenant} is empty.`);
  }));
}

for (const button of all("#delete")) {
  const question = { title: `Delete ${page.tenant}?`, text: "Its items, credentials and snapshots go with it.", verb: "Delete", typed: page.tenant };
  onClick(button, () => confirmThen(question, async () => {
    await remove(tenantPath());
    location.assign("/tenants");
  }));
}

attempt(async () => {
  show(await call("GET", tenantPath()));
  find("#quotas").append(...QUOTAS.map(([field, label, , , help], index) => {
    return h("li", {}, h("div", {}, h("div", { class: "row" }, h("h3", {}, label), h("code", { class: "quiet" }, field)), h("p", { class: "hint" }, help)), boxes[index]);
  }));
});
