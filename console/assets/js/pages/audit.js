import { badge, given, h, quiet } from "../lib/dom.js";
import { stamp } from "../lib/format.js";
import { control, formAt, onSubmit, valuesOf } from "../lib/forms.js";
import { addressed, query, remember } from "../lib/page.js";
import { Table } from "../lib/table.js";

const form = formAt("#only");
const list = new Table("#entries").paged("#more", ({ at, actor, action, outcome, tenant, detail, address }) => [
  stamp(at),
  given(actor),
  [h("code", { class: "whole-word" }, action), " ", outcome === "refused" && badge("refused", "bad")],
  tenant && given(tenant),
  detail && given(detail),
  address && quiet(address),
]);

/** @param {Record<string, string>} only */
function show(only) {
  remember(only);
  return list(`/audit${query({ ...only, limit: 50 })}`);
}

for (const name of Object.keys(valuesOf(form))) control(form, name).value = addressed().get(name) ?? "";
onSubmit(form, show);
show(valuesOf(form));
