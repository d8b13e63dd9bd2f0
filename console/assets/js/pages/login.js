import { Problem, post } from "../lib/api.js";
import { all } from "../lib/dom.js";
import { formAt, invalid, onSubmit } from "../lib/forms.js";
import { addressed } from "../lib/page.js";

/** Where to go afterwards: a page of this console, whatever the address says. */
function destination() {
  const wanted = URL.parse(addressed().get("next") ?? "/", location.origin);
  return wanted?.origin === location.origin ? wanted.href : "/";
}

function askForNewPassword() {
  for (const fields of all("#replacement")) {
    if (fields instanceof HTMLTemplateElement) fields.replaceWith(fields.content);
  }
}

onSubmit(formAt("#login"), async ({ password_again, ...values }) => {
  if (password_again !== values.new_password) throw invalid("password_again", "This differs from the new password.");
  try {
    await post("/session", values);
  } catch (error) {
    if (error instanceof Problem && error.field === "new_password") askForNewPassword();
    throw error;
  }
  location.replace(destination());
});

// A link on another site arrives without the session's cookie, but a step from here has it.
if (document.referrer && new URL(document.referrer).origin !== location.origin) {
  location.replace(destination());
}
