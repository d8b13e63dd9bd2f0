// The figures of the last second, and the warnings.

import { find, h, morph, prose } from "../lib/dom.js";
import { bytes, count, duration, percent, rate, whole } from "../lib/format.js";
import { page, tenantPath } from "../lib/page.js";

/** @type {[string, string, import("../lib/format.js").Format][]} */
const FIGURES = [
  ["Requests", "commands_per_second", rate],
  ["Hit ratio", "hit_ratio", percent],
  ["Latency, p99", "latency_p99", duration],
  ["Connections", "connections", whole],
  ["Items", "items", count],
  ["Memory", "memory_bytes", bytes],
];
const MOST_WARNINGS = 4;
/** A field or a setting, as the warnings name them: `memory_limit`, `cache.memory`. */
const NAME = /\b[a-z]+(?:[_./][a-z]+)+\b/g;

/** @param {Pick<Live, "now" | "warnings">} live */
export function showPresent({ now, warnings }) {
  const figures = FIGURES.map(([name, field, format]) => h("div", {}, h("dt", {}, name), h("dd", {}, format(now?.[field]))));
  morph(find("#figures"), figures);

  const list = find("#warnings");
  const [first, rest] = [warnings.slice(0, MOST_WARNINGS), warnings.slice(MOST_WARNINGS)];
  const open = list.querySelector("details")?.open;
  const summary = h("summary", {}, `${rest.length} more`);
  const folded = h("li", {}, h("details", { open }, summary, h("ul", { class: "stack close" }, ...rest.map(warning))));
  morph(list, [...first.map(warning), ...(rest.length ? [folded] : [])]);
  list.hidden = !warnings.length;

  const begin = document.getElementById("begin");
  if (begin && now) begin.hidden = Boolean(now.items || now.connections);
}

/** @param {Warning} warning */
function warning({ kind, severity, tenant, message, action }) {
  const [tab, title] = kind === "client_certificate" ? ["access", "credentials"] : ["quotas", "quotas"];
  const link = tenant !== null && h("a", { href: `${tenantPath(tenant)}/${tab}` }, page.tenant ? `Open its ${title}` : `Open the ${title} of ${tenant}`);
  const advice = prose(action.replace(NAME, "`$&`"));
  return h("li", { class: `notice ${severity === "critical" ? "bad" : "warn"}` }, h("strong", {}, message), " ", ...advice, " ", link);
}

showPresent({ now: null, warnings: [] });
