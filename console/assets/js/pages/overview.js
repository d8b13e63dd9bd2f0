import { shares, sized } from "../charts/pool.js";
import { showPresent } from "../charts/present.js";
import { CHARTS, Timeline } from "../charts/timeline.js";
import { sentence } from "../lib/api.js";
import { find, h, morph, quiet, setText } from "../lib/dom.js";
import { follow } from "../lib/feed.js";
import { bytes, counted, percent, rate, span } from "../lib/format.js";
import { tenantPath } from "../lib/page.js";
import { Table } from "../lib/table.js";

const TONES = 6;
/** @type {Record<string, Mood>} */
const MOODS = { up: "good", starting: "warn", down: "bad" };

const { requests, hits, latency, connections, stored, disk } = CHARTS;
const timeline = new Timeline("/history", [requests, hits, latency, connections, stored, disk]);
const [holders, processes] = [new Table("#holders"), new Table("#processes")];

follow("/feed", "/overview", (/** @type {Overview} */ overview) => {
  showPresent(overview);
  showPool(overview);
  showProcesses(overview);
  timeline.add(overview);
});

/** @param {Overview} overview */
function showPool({ memory, disk }) {
  const { total_bytes: total, used_bytes: used, reserved_bytes: reserved } = memory;
  const words = `${bytes(used)}${total === null ? "" : ` of ${bytes(total)}`} in use, ${reserved ? bytes(reserved) : "none"} reserved.`;
  setText(find("#pool-words"), words + (disk ? ` The disk holds ${bytes(disk.used_bytes)} of ${bytes(disk.total_bytes)}.` : ""));

  const jars = jarsOf(memory);
  const claimed = jars.reduce((sum, jar) => sum + room(jar), 0);
  // Idle reservations are lent, so the claims can come to more than there is.
  const whole = Math.max(total ?? 0, claimed);
  const drawn = jars.map((jar) => {
    const parts = shares(jar.used_bytes, jar.reserved_bytes, room(jar));
    return sized(h("span", { class: `jar ${jar.tone}`, title: `${jar.name}: ${bytes(jar.used_bytes)}` }, ...parts), room(jar) / whole);
  });
  const free = h("span", { class: "free" }, h("span", {}, `${bytes(whole - claimed)} unclaimed`));
  morph(find("#shelf"), whole > claimed ? [...drawn, free] : drawn);

  holders.update(jars.map(({ name, tone, limit_bytes: limit, commands_per_second, hit_ratio, ...held }) => [
    [h("span", { class: `swatch ${tone}` }), h("a", { href: limit === null ? "/tenants?sort=commands&order=desc" : tenantPath(name) }, name)],
    rate(commands_per_second),
    percent(hit_ratio),
    ...[held.used_bytes, held.reserved_bytes, held.borrowed_bytes, limit].map((size) => (size ? bytes(size) : quiet("–"))),
  ]));
}

/** The largest holders by name, so that they keep their places and colours, then all others as one. @param {Pool} memory */
function jarsOf({ tenants, others }) {
  const named = tenants.filter(room).slice(0, TONES).sort((a, b) => (a.name < b.name ? -1 : 1));
  const rest = tenants.filter((tenant) => !named.includes(tenant));
  const sum = (/** @type {keyof Holding} */ field) => rest.reduce((sum, tenant) => sum + tenant[field], others[field]);
  const together = {
    name: counted(rest.length + others.tenants, "other tenant"),
    tone: "tone-rest",
    used_bytes: sum("used_bytes"),
    reserved_bytes: sum("reserved_bytes"),
    borrowed_bytes: sum("borrowed_bytes"),
    limit_bytes: null,
    commands_per_second: null,
    hit_ratio: null,
  };
  return [...named.map((tenant, index) => ({ ...tenant, tone: `tone-${index}` })), together].filter(room);
}

/** @param {Holding} holding */
function room({ reserved_bytes, borrowed_bytes }) {
  return reserved_bytes + borrowed_bytes;
}

/** @param {Overview} overview */
function showProcesses(overview) {
  setText(find("#version"), `Larder ${overview.version}`);
  processes.update(overview.processes.map(({ name, state, detail, uptime_seconds, resident_bytes, cpu }) => [
    name,
    [h("span", { class: `light ${MOODS[state]}` }, state), detail && quiet(` ${sentence(detail)}`)],
    span(uptime_seconds),
    bytes(resident_bytes),
    percent(cpu),
  ]));
}
