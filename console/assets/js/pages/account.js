import { call } from "../lib/api.js";
import { control, formAt, invalid, onSubmit } from "../lib/forms.js";
import { toast } from "../lib/toast.js";

const form = formAt("#own");

onSubmit(form, async () => {
  const [current, password, again] = ["current", "password", "again"].map((name) => control(form, name).value);
  if (again !== password) throw invalid("again", "This differs from the new password above.");
  await call("PUT", "/session/password", { body: { current, password } });
  form.reset();
  toast("Your password is changed.");
});
