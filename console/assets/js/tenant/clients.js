import { get } from "../lib/api.js";
import { fill, find, given, literal, quiet } from "../lib/dom.js";
import { duration, span, when } from "../lib/format.js";
import { onClick } from "../lib/forms.js";
import { tenantPath } from "../lib/page.js";
import { Table } from "../lib/table.js";

const orDash = (/** @type {string | null} */ text) => (text ? given(text) : quiet("–"));

const slow = new Table("#slow");
const listConnections = new Table("#connections").paged("#more", ({ peer, name, library, last_command, db, age_seconds, idle_seconds }) => {
  return [given(peer), orDash(name), orDash(library), orDash(last_command), String(db), span(age_seconds), span(idle_seconds)];
});

async function listSlow() {
  /** @type {{ threshold_seconds: number | null, commands: { time: number, seconds: number, args: string[], peer: string, client_name: string }[] }} */
  const { threshold_seconds: threshold, commands } = await get(`${tenantPath()}/slow-commands`);
  fill(find("#threshold"), threshold === null ? "The slow log is switched off." : `Those that took ${duration(threshold)} or more, newest first.`);
  slow.show(commands.map(({ time, seconds, args, peer, client_name }) => {
    const words = args.map((arg) => (/^[^\s"]+$/.test(arg) ? arg : `"${arg.replaceAll('"', '\\"')}"`));
    return [literal(words.join(" ")), duration(seconds), when(time * 1000), given(client_name || peer)];
  }));
}

const refresh = () => Promise.all([listConnections(`${tenantPath()}/connections?limit=25`), slow.load(listSlow)]);

onClick(find("#refresh"), refresh);
refresh();
