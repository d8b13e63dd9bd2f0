import { get, post, remove } from "../lib/api.js";
import { download } from "../lib/copy.js";
import { ask, confirmThen } from "../lib/dialogs.js";
import { all, fill, find, given, h, quiet } from "../lib/dom.js";
import { expiry, when } from "../lib/format.js";
import { action, choices, control, filled, formAt, onClick, onSubmit, valuesOf } from "../lib/forms.js";
import { page, tenantPath } from "../lib/page.js";
import { reveal } from "../lib/secret.js";
import { Table } from "../lib/table.js";
import { toast } from "../lib/toast.js";
import { forCertificate, forToken } from "./snippets.js";

/** @typedef {{ resp: string, memcache: string | null, ca_certificate: string | null, ca_file: string | null }} Connection */
/** @typedef {Issued & { scope: string }} Credential */
/** @typedef {(target: import("./snippets.js").Target) => import("./snippets.js").Snippets} Writer */

const CA_FILE = "larder-ca.crt";
const isLoopback = (/** @type {string} */ host) => /^(localhost|127\.[\d.]+|::1)$/.test(host);

/** @param {string} kind @param {Credential} credential @param {string} route @param {() => unknown} afterRevoking */
function row(kind, { id, label, scope, created_at, last_used_at, expires_at }, route, afterRevoking) {
  const revoke = () => {
    const text = given(`The connections of ${label ? `“${label}”` : id} close at once, and it never works again.`);
    confirmThen({ title: `Revoke this ${kind}?`, text, verb: "Revoke" }, async () => {
      await remove(route);
      if (find("#issued").dataset.id === id) find("#done").click();
      toast(`The ${kind} is revoked.`);
      await afterRevoking();
    });
  };
  const button = page.mayWrite && action("Revoke", label ?? id, revoke, "danger");
  return [label ? given(label) : quiet("no label"), h("code", {}, id), scope, when(created_at), when(last_used_at), expiry(expires_at), button];
}

/**
 * @param {"token" | "certificate"} kind
 * @param {string} usualLife
 * @param {(issued: any) => Writer} present Shows the secret, and gives the snippets for it.
 */
function manage(kind, usualLife, present) {
  const route = `${tenantPath()}/${kind}s`;
  const table = new Table(`#${kind}s`);
  const newestFirst = (/** @type {Issued} */ a, /** @type {Issued} */ b) => Date.parse(b.created_at) - Date.parse(a.created_at);
  /** @returns {Promise<void>} */
  const list = () => table.load(async () => table.show((await get(route)).sort(newestFirst).map(listed)));
  const listed = (/** @type {Credential} */ credential) => row(kind, credential, `${route}/${credential.id}`, list);

  const issue = () => {
    fill(find("#issue-title"), `New ${kind}`);
    find("#issue-expires_in", HTMLInputElement).placeholder = usualLife;
    ask("#issue", async (values) => {
      // Asked first, so that no secret is made that could not be shown.
      const connection = await get("/connection");
      const issued = await post(route, filled(values));
      find("#issued").dataset.id = issued.id;
      find("#token-box").hidden = kind !== "token";
      find("#pair-box").hidden = kind === "token";
      showSnippets(connection, present(issued));
      await list();
      return () => reveal(`Your new ${kind}`);
    });
  };
  for (const button of all(`#new-${kind}`)) onClick(button, issue);
  list();
}

/** @param {string} address */
function split(address) {
  const colon = address.lastIndexOf(":");
  return { host: address.slice(0, colon).replace(/[[\]]/g, ""), port: Number(address.slice(colon + 1)) };
}

/** @param {Connection} connection @param {Writer} write */
function showSnippets({ resp, memcache, ca_certificate, ca_file }, write) {
  const form = formAt("#target");
  const [bound, here] = [split(resp), split(`${location.hostname}:0`).host];
  control(form, "host").value = ["0.0.0.0", "::"].includes(bound.host) ? here : bound.host;
  control(form, "ca").value = ca_certificate === null ? "" : ((isLoopback(here) && ca_file) || CA_FILE);
  find("#loopback").hidden = !isLoopback(bound.host);
  find("#save-ca").hidden = ca_certificate === null;

  const snippets = () => {
    const { host, ca } = valuesOf(form);
    return write({ host: host.replace(/[[\]]/g, ""), port: bound.port, memcachePort: memcache ? split(memcache).port : null, ca: ca || null });
  };
  let chosen = 0;
  const show = () => fill(find("#snippet"), snippets()[chosen][1]);
  choices(find("#clients"), snippets().map(([client]) => client), (index) => {
    chosen = index;
    show();
  });
  form.oninput = show;
  onSubmit(form, show);
  onClick(find("#save-ca"), () => {
    download(CA_FILE, ca_certificate ?? "");
    control(form, "ca").value = CA_FILE;
    show();
  });
}

manage("token", "never", ({ token }) => {
  fill(find("#token"), token);
  return (target) => forToken(target, token);
});

manage("certificate", "365d", ({ id, certificate, key }) => {
  const name = `${page.tenant}-${id}`;
  fill(find("#pair"), certificate + key);
  onClick(find("#save-certificate"), () => download(`${name}.crt`, certificate));
  onClick(find("#save-key"), () => download(`${name}.key`, key));
  return (target) => forCertificate(target, name);
});

if (all("#password").length) {
  const [table, route] = [new Table("#password"), `${tenantPath()}/password`];
  table.load(async () => table.show([row("password", await get(route), route, () => table.show([]))]));
}
