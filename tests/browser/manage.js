// Settings, a long list of tenants, and people with each role.

import assert from "node:assert/strict";

import { api, inBrowser, tenant } from "./visit.js";

const names = Array.from({ length: 30 }, (_, index) => `app-${String(index).padStart(2, "0")}`);
await Promise.all(names.map((name) => api("POST", "/tenants", { name })));
(await tenant("hidden", { memory_reserved: "1MiB" }))("SET card 4111");
await api("PATCH", "/tenants/app-01", { memory_reserved: "1MiB" });
await api("PUT", "/tenants/app-01/password", { password: "from the old Redis", label: "inherited" });
const saved = async (key) => (await api("GET", "/config")).settings.find((setting) => setting.key === key).saved;

await inBrowser(async (visit, page) => {
  const texts = (selector) => page.locator(selector).allInnerTexts();

  // The login leads back to the page that was wanted.
  await page.goto("/tenants?sort=name&order=desc");
  await visit.logIn();
  await visit.sees("1–25 of 32");
  assert.deepEqual((await texts("#tenants a")).slice(0, 3), ["hidden", "default", "app-29"]);
  await visit.button("Name").click();
  await visit.sees("app-00");
  await visit.button("Next").click();
  await visit.sees("26–32 of 32");
  await visit.field("Search by name").fill("APP-1");
  await visit.sees("10 tenants");
  assert.deepEqual(await texts("#tenants a"), names.slice(10, 20));

  visit.expectRefusal(/422 .*\/(config|people)$/);
  await visit.follow("Settings");
  await visit.submit("Edit log.level", { "log.level": "loud" });
  await visit.seesError("log.level", /debug/);
  await visit.field("log.level").fill("debug");
  await page.keyboard.press("Enter");
  await visit.sees("log.level not set → debug", "#versions");
  assert.equal(await saved("log.level"), "debug");
  await visit.submit("Undo (version 1)", {});
  await visit.sees("log.level debug → not set", "#versions");
  assert.equal(await saved("log.level"), null);

  await visit.submit("Edit cache.memory", { "cache.memory": "128MiB" });
  await visit.sees("Saved as version 3. But the value from a flag wins.");

  await visit.follow("Appliance");
  await visit.sees("No update has been installed.");
  await visit.button("Install an update").click();
  await visit.field("A signed .update file").setInputFiles({ name: "a.update", mimeType: "", buffer: Buffer.from("2") });
  await visit.button("Install and restart").click();
  await visit.sees("Installed. The appliance is restarting.");
  await visit.submit("Restart", {});
  await visit.sees(/^The appliance is restarting/);

  await visit.follow("People");
  await visit.submit("Add a person", { Name: "olga", Role: "Owner", Tenants: "app-01, nothing" });
  await visit.seesError("Tenants", /no tenant/);
  await visit.field("Tenants").fill("app-01 app-02");
  await page.keyboard.press("Enter");
  await visit.sees("The first password of olga");
  const first = await page.locator("#secret").innerText();
  await visit.submit("New API token", { Label: "Prometheus" });
  await visit.sees(/^lrd_/, "#issued");
  await visit.submit("Revoke Prometheus", {});
  await visit.button("Revoke Prometheus").waitFor({ state: "detached" });
  await visit.submit("Add a person", { Name: "vera", Role: "Admin" });
  await visit.submit("Role of vera", { Role: "Viewer" });
  await visit.sees("viewer", "#people");
  await visit.submit("Password of vera", { "New password": " a long passphrase " });
  await visit.sees("The password of vera is changed.");
  await visit.button("Log out").click();
  await visit.sees("Log in to Larder");

  // No address makes the login lead to another site.
  await page.goto("/login?next=//127.0.0.1:1/");
  await visit.logIn("olga", first);
  assert.deepEqual(await texts("header nav a"), ["Overview", "Tenants"]);
  await visit.sees("app-01", "#holders");
  assert.deepEqual(await texts("#holders a"), ["app-01"]);
  await visit.follow("Tenants");
  await visit.sees("2 tenants");
  const closed = { "/tenants/hidden": 404, "/tenants/hidden/keys": 404, "/settings": 403, "/people": 403, "/audit": 403, "/appliance": 403 };
  for (const [path, status] of Object.entries(closed)) {
    visit.expectRefusal(new RegExp(`${status} .*\\d${path}$`));
    assert.equal((await page.goto(path)).status(), status);
  }
  await visit.audit();
  await page.goto("/tenants/app-01/access");
  await visit.submit("Revoke inherited", {});
  await visit.sees("The tenant has no password now.");
  await page.goto("/tenants/app-01/quotas");
  await visit.sees("Eviction policy");
  assert.deepEqual(await texts("main button"), ["Flush tenant"]);
  await visit.follow("olga");
  const password = "another long one";
  await visit.field("Present password").fill(first);
  await visit.field("New password").fill(password);
  await visit.field("New password again").fill(password);
  await page.keyboard.press("Enter");
  await visit.sees("Your password is changed.");
  await visit.button("Log out").click();
  await visit.sees("Log in to Larder");

  await visit.logIn("vera", " a long passphrase ");
  await visit.button("Log out").click();
  await visit.sees("Log in to Larder");
  await api("PATCH", "/people/vera", { password: "for one login only", one_time: true });
  visit.expectRefusal(/422 .*\/session$/);
  await visit.field("Name").fill("vera");
  await visit.field("Password").fill("for one login only");
  await page.keyboard.press("Enter");
  await visit.seesError("New password", /works only once/);
  await visit.field("New password").fill(password);
  await visit.field("New password again").fill("mistyped");
  await page.keyboard.press("Enter");
  await visit.seesError("New password again", /differs/);
  await visit.field("New password again").fill(password);
  await page.keyboard.press("Enter");
  await page.locator("#log-out").waitFor();
  await page.waitForLoadState();
  await api("POST", "/tenants/hidden/snapshots", { name: "nightly" });
  for (const [path, sign, ...buttons] of [
    ["/settings", "Version 2"],
    ["/appliance", "No update"],
    ["/tenants/hidden/access", "read-write"],
    ["/tenants/hidden/quotas", "Weight"],
    ["/tenants/hidden/snapshots", "nightly"],
    ["/tenants/hidden/keys", "card", "Search"],
  ]) {
    await page.goto(path);
    await visit.sees(sign);
    assert.deepEqual(await texts("main :is(button, .button):visible"), buttons);
  }
  assert.equal((await page.goto("/people")).status(), 403);

  // A session that ends takes its live page to the login.
  visit.expectRefusal(/401 .*\/(feed|overview|history.*)$/);
  await page.goto("/");
  await visit.sees("Live");
  await api("DELETE", "/people/vera");
  await visit.sees("Log in to Larder");
});
