import { Problem, call, post } from "../lib/api.js";
import { confirmThen } from "../lib/dialogs.js";
import { all, badge, fill, find, given, h, literal, prose, quiet } from "../lib/dom.js";
import { editable } from "../lib/editor.js";
import { stamp } from "../lib/format.js";
import { action } from "../lib/forms.js";
import { page } from "../lib/page.js";
import { Table } from "../lib/table.js";
import { toast } from "../lib/toast.js";

const SOURCES = { default: "", console: "saved here", file: "from the file", environment: "from the environment", flag: "from a flag" };

const search = find("#search", HTMLInputElement);
const versions = new Table("#versions");
const listVersions = versions.paged("#more", versionRow);
/** @type {Map<string, { entry: HTMLElement, about: HTMLElement, box: HTMLElement }>} */
const entries = new Map();
/** What the page shows. @type {{ etag: string | null, version: number }} */
const seen = { etag: null, version: 0 };

/** @param {Awaited<ReturnType<typeof call>>} answer */
function show({ data, headers }) {
  Object.assign(seen, { etag: headers.get("ETag"), version: data.version });
  /** @type {Setting[]} */
  const settings = data.settings;
  settings.forEach(showSetting);
  const waiting = settings.filter((setting) => setting.restart_needed).map(({ key }) => `\`${key}\``);
  find("#restart").hidden = !waiting.length;
  fill(find("#restart span"), ...prose(waiting.join(", ")));
  filter();
  return listVersions("/config/versions?limit=10");
}

/** @param {Setting} setting */
function showSetting(setting) {
  const { key, value, saved, source, origin } = setting;
  const { about, box } = entries.get(key) ?? addEntry(key);
  fill(
    about,
    h("div", { class: "row" }, h("code", { class: "name" }, key), setting.live ? badge("applies live", "good") : badge("at restart"), !setting.editable && badge("only on the host")),
    h("p", { class: "hint" }, ...prose(setting.help)),
  );
  const from = [SOURCES[source], origin && `(${origin})`].filter(Boolean).join(" ");
  const note = (/** @type {import("../lib/dom.js").Child[]} */ ...words) => h("p", { class: "hint" }, ...words);
  const shown = h("div", {},
    literal(value),
    from ? note(given(from), "; the default is ", literal(setting.default)) : note("the default"),
    setting.overridden && note(badge("overridden", "warn"), " ", literal(saved ?? ""), ` is saved here, but the value ${SOURCES[source]} wins.`),
    setting.restart_needed && note(badge("waits for a restart", "warn"), " Then it is ", literal(saved ?? setting.default), "."),
  );
  const save = (/** @type {string} */ text) => write("PATCH", "/config", { [key]: text || null }, key);
  editable(box, shown, page.isAdmin && setting.editable && { name: key, label: key, text: saved ?? "", ifEmpty: setting.default, save });
}

/** Settings are grouped by what comes before the dot. @param {string} key */
function addEntry(key) {
  const [group] = key.split(".");
  if (!document.getElementById(`group-${group}`)) {
    find("#index").lastElementChild?.before(h("a", { href: `#${group}-settings` }, group));
    find("#groups").append(h("section", { class: "card", id: `${group}-settings` }, h("h2", {}, group), h("ul", { class: "entries", id: `group-${group}` })));
  }
  const [about, box] = [h("div"), h("div")];
  const parts = { entry: h("li", {}, about, box), about, box };
  find(`#group-${group}`).append(parts.entry);
  entries.set(key, parts);
  return parts;
}

function filter() {
  const wanted = search.value.trim().toLowerCase();
  for (const { entry } of entries.values()) entry.hidden = !entry.textContent?.toLowerCase().includes(wanted);
  for (const group of all("#groups > section")) group.hidden = !group.querySelector("li:not([hidden])");
  find("#index").hidden = wanted !== "";
  find("#none").hidden = all("#groups > :not([hidden])").length > 0;
}

/** @param {string} method @param {string} route @param {unknown} [body] @param {string} [key] The one that is changed. */
async function write(method, route, body, key) {
  try {
    const answer = await call(method, route, { body, etag: seen.etag });
    await show(answer);
    /** @type {Setting | undefined} */
    const changed = answer.data.settings.find((/** @type {Setting} */ setting) => setting.key === key);
    const caveat = changed?.overridden ? ` But the value ${SOURCES[changed.source]} wins.` : changed?.restart_needed ? " It applies at the next start." : "";
    toast(`Saved as version ${seen.version}.${caveat}`, caveat ? "warn" : "good");
  } catch (error) {
    if (!(error instanceof Problem) || error.status !== 412) throw error;
    await show(await call("GET", "/config"));
    throw new Problem(412, "Someone else changed the settings meanwhile. The page now shows their change; try again if you still want yours.");
  }
}

/** @param {Change[]} changes */
function diff(changes) {
  const side = (/** @type {"del" | "ins"} */ tag, /** @type {string | null} */ text) => (text === null ? quiet("not set") : h(tag, {}, literal(text)));
  return h("ul", { class: "changes" }, ...changes.map(({ key, from, to }) => h("li", {}, h("code", {}, key), " ", side("del", from), " → ", side("ins", to))));
}

/** @param {{ version: number, at: string, actor: string, changes: Change[] }} saved */
function versionRow({ version, at, actor, changes }) {
  const back = async () => {
    const route = `/config/versions/${version - 1}/restore`;
    const planned = (await post(`${route}?dry_run=true`)).changes;
    if (!planned.length) return toast("The settings already are as they were then.");
    const question = { title: `Go back to before version ${version}?`, text: diff(planned), verb: "Go back" };
    confirmThen(question, () => write("POST", route));
  };
  const label = version === seen.version ? "Undo" : "Undo from here";
  return [`Version ${version}`, diff(changes), given(actor), stamp(at), page.isAdmin && action(label, `(version ${version})`, back)];
}

search.oninput = filter;
versions.load(async () => show(await call("GET", "/config")));
