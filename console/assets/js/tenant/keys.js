import { get, latest, remove } from "../lib/api.js";
import { confirmThen } from "../lib/dialogs.js";
import { badge, fill, find, h, literal, quiet } from "../lib/dom.js";
import { bytes, count, counted, percent, rate, span, whole } from "../lib/format.js";
import { control, formAt, onClick, onSubmit, valuesOf } from "../lib/forms.js";
import { addressed, page, query, remember, tenantPath } from "../lib/page.js";
import { Table } from "../lib/table.js";
import { toast } from "../lib/toast.js";

/** A longer key is shown whole only in its own dialog. */
const LISTED_LENGTH = 120;

const form = formAt("#browse");
const [keys, hot, large] = ["#keys", "#hot", "#large"].map((selector) => new Table(selector));

const expires = (/** @type {Key} */ { ttl_ms }) => (ttl_ms === null ? quiet("never") : span(ttl_ms / 1000));

/** A key's name, which opens its value for those who may read it. @param {KeyName} name */
function link({ db, key, cut }, withDatabase = true) {
  const shown = key ? literal(key.slice(0, LISTED_LENGTH) + (cut || key.length > LISTED_LENGTH ? "…" : "")) : quiet("the empty key");
  const opener = page.mayWrite && !cut && onClick(h("button", { type: "button", class: "plain key" }, shown), () => preview(db, key));
  return [opener || shown, " ", withDatabase && db > 0 && badge(`db ${db}`)];
}

const browse = latest(
  async (/** @type {Record<string, string>} */ wanted) => ({ wanted, ...(await get(`${tenantPath()}/keys${query(wanted)}`)) }),
  ({ wanted, keys: found, cursor, databases }) => {
    const rows = found.map((/** @type {Key} */ key) => [link(key, false), key.type, bytes(key.size_bytes), expires(key)]);
    const ifEmpty = cursor ? "None so far, but there are more keys to look through." : wanted.match && "No key matches. A pattern covers the whole key: * stands for any text.";
    keys[wanted.cursor ? "add" : "show"](rows, ifEmpty);
    fill(find("#shown"), `${counted(keys.body.rows.length, "key")}${cursor === null ? "" : " so far"}`);
    find("#more").hidden = cursor === null;
    onClick(find("#more"), () => browse({ ...wanted, cursor }));
    for (const [db, option] of [...find("#browse-db", HTMLSelectElement).options].entries()) {
      option.text = databases[db] ? `${db} (${count(databases[db])})` : String(db);
    }
  },
);

function showAll() {
  keys.load(() => browse(valuesOf(form)));
  hot.load(async () => {
    /** @type {(KeyName & { per_second: number, share: number })[]} */
    const found = await get(`${tenantPath()}/hot-keys`);
    hot.show(found.map((key) => [link(key), rate(key.per_second), percent(key.share)]));
  });
  large.load(async () => {
    /** @type {{ keys: Key[], sampled: number, total: number }} */
    const { keys, sampled, total } = await get(`${tenantPath()}/large-keys`);
    large.show(keys.map((key) => [link(key), key.type, bytes(key.size_bytes)]));
    if (total) fill(find("#sampled"), `The largest among ${sampled < total ? `${whole(sampled)} of ` : ""}its ${counted(total, "key")}.`);
  });
}

/** @param {number} db @param {string} key */
async function preview(db, key) {
  const route = `${tenantPath()}/key?${new URLSearchParams({ db: String(db), key })}`;
  /** @type {Preview} */
  const found = await get(route);
  const length = counted(found.length, found.type === "string" ? "byte" : "element");
  const life = found.ttl_ms === null ? "never expires" : `expires in ${expires(found)}`;
  const part = found.more || found.elements.some(({ cut }) => cut) ? " Only the start is shown." : "";
  fill(find("#preview-key"), key ? literal(key) : "The empty key");
  fill(find("#preview-facts"), `A ${found.type} of ${length} in database ${db}. It takes ${bytes(found.size_bytes)}, and ${life}.${part}`);
  fill(find("#preview-value"), found.type === "string" ? h("pre", { class: "given" }, found.elements[0]?.value) : elements(found));

  const dialog = find("#preview", HTMLDialogElement);
  onClick(find("#delete-key"), () => confirmThen({ title: "Delete this key?", text: literal(key), verb: "Delete" }, async () => {
    await remove(route);
    dialog.close();
    toast("The key is deleted.");
    showAll();
  }));
  dialog.showModal();
}

/** @param {Preview} preview */
function elements({ elements }) {
  const rows = elements.map(({ name, value, score }) => {
    return h("tr", {}, ...[name, value, score].filter((text) => text !== null).map((text) => h("td", {}, literal(text))));
  });
  return h("table", {}, h("tbody", {}, ...rows));
}

control(form, "match").value = addressed().get("match") ?? "";
control(form, "db").value = addressed().get("db") ?? "0";
control(form, "db").value ||= "0";
control(form, "db").onchange = () => form.requestSubmit();
onSubmit(form, (wanted) => {
  remember(wanted);
  return browse(wanted);
});
showAll();
