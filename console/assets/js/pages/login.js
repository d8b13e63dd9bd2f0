import { post } from "../lib/api.js";
import { formAt, onSubmit } from "../lib/forms.js";
import { addressed } from "../lib/page.js";

/** Where to go afterwards: a page of this console, whatever the address says. */
function destination() {
  const wanted = URL.parse(addressed().get("next") ?? "/", location.origin);
  return wanted?.origin === location.origin ? wanted.href : "/";
}

onSubmit(formAt("#login"), async (values) => {
  await post("/session", values);
  location.replace(destination());
});

// A link on another site arrives without the session's cookie, but a step from here has it.
if (document.referrer && new URL(document.referrer).origin !== location.origin) {
  location.replace(destination());
}
