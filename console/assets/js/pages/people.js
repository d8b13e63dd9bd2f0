import { call, get, post, remove } from "../lib/api.js";
import { ask, confirmThen } from "../lib/dialogs.js";
import { all, badge, fill, find, given, h, quiet } from "../lib/dom.js";
import { expiry, when } from "../lib/format.js";
import { action, control, filled, formAt, onClick } from "../lib/forms.js";
import { page } from "../lib/page.js";
import { reveal } from "../lib/secret.js";
import { Table } from "../lib/table.js";
import { toast } from "../lib/toast.js";

/** The label of the token in the state folder, which cannot be revoked. */
const HOST_TOKEN = "admin.token";

const [people, tokens] = [new Table("#people"), new Table("#tokens")];
const showPeople = () => people.load(async () => people.show((await get("/people")).map(personRow)));
const showTokens = () => tokens.load(async () => tokens.show((await get("/api-tokens")).map(tokenRow)));

/** @param {Rights} rights */
const role = ({ role, tenants }) => [role, role === "owner" && quiet(` of ${tenants.join(", ") || "no tenant"}`)];

/** A form's values as a body. @param {Record<string, string>} values */
function withTenants({ tenants, ...rest }) {
  return { ...filled(rest), tenants: rest.role === "owner" ? tenants.split(/[\s,]+/).filter(Boolean) : [] };
}

/** @param {Person} person */
function personRow(person) {
  const { name } = person;
  const route = `/people/${encodeURIComponent(name)}`;
  const changeRole = async () => {
    const { data, headers } = await call("GET", route);
    fill(find("#edit-title"), `The role of ${name}`);
    ask("#edit", async (values) => {
      await call("PATCH", route, { body: withTenants(values), etag: headers.get("ETag") });
      if (name === page.user) return location.assign("/");
      await showPeople();
    }, { role: data.role, tenants: data.tenants.join(", ") });
  };
  const setPassword = () => {
    fill(find("#reset-title"), `A new password for ${name}`);
    ask("#reset", async (body) => {
      await call("PATCH", route, { body });
      toast(`The password of ${name} is changed.`);
    });
  };
  const dismiss = () => {
    const text = "They are logged out at once. Their entries in the audit log stay.";
    confirmThen({ title: `Remove ${name}?`, text, verb: "Remove" }, () => remove(route).then(showPeople));
  };
  return [
    [given(name), " ", name === page.user && badge("you")],
    role(person),
    when(person.created_at),
    when(person.last_login_at),
    [action("Role", `of ${name}`, changeRole), action("Password", `of ${name}`, setPassword), action("Remove", name, dismiss, "danger")],
  ];
}

/** @param {Issued & Rights} token */
function tokenRow(token) {
  const label = token.label ?? "";
  const revoke = () => {
    const question = { title: "Revoke this API token?", text: given(`Whatever uses “${label}” is refused from now on.`), verb: "Revoke" };
    confirmThen(question, () => remove(`/api-tokens/${token.id}`).then(showTokens));
  };
  return [
    [given(label), " ", label === HOST_TOKEN && badge("in the state folder")],
    h("code", {}, token.id),
    role(token),
    when(token.last_used_at),
    expiry(token.expires_at),
    label !== HOST_TOKEN && action("Revoke", label, revoke, "danger"),
  ];
}

/** @param {string} title @param {string} secret */
function showSecret(title, secret) {
  fill(find("#secret"), secret);
  return () => reveal(title);
}

onClick(find("#new-person"), () => ask("#add", async (values) => {
  const { name, password } = await post("/people", withTenants(values));
  await showPeople();
  return showSecret(`The first password of ${name}`, password);
}));

onClick(find("#new-token"), () => ask("#issue", async (values) => {
  const { token } = await post("/api-tokens", withTenants(values));
  await showTokens();
  return showSecret("Your new API token", token);
}));

for (const part of all("[data-for-owners]")) {
  const form = formAt(`#${part.closest("dialog")?.id} form`);
  form.addEventListener("change", () => (part.hidden = control(form, "role").value !== "owner"));
}
showPeople();
showTokens();
