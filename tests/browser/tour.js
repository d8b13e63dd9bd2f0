// Every page, filled with text that looks like markup: wide and light, then narrow and dark.
// With SCREENSHOTS set to a folder, it takes a picture of each in both themes at both widths.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";

import { DESKTOP, PHONE, api, inBrowser, tenant } from "./visit.js";

const { SCREENSHOTS } = process.env;
const MARKUP = "<img/src=x/onerror=alert(1)>";
const LONG_NAME = "w".repeat(64);

const shop = await tenant("shop", { memory_limit: "64MiB", memory_reserved: "16MiB" }, MARKUP);
await tenant(LONG_NAME, { memory_reserved: "8MiB", enabled: false });
shop(
  `CLIENT SETNAME ${MARKUP}`,
  `SET ${MARKUP} ${MARKUP}`,
  `SET ${"long".repeat(100)} 1 EX 600`,
  `HSET "odd \\xff&=+#" ${MARKUP} field`,
  `EVAL "for i = 1, 5e6 do end" 0 ${MARKUP}`,
);
const client = spawn("redis-cli", shop.login, { stdio: ["pipe", "ignore", "inherit"] });
client.stdin.write(`CLIENT SETNAME ${MARKUP}\n`);
await api("POST", "/tenants/shop/snapshots", { name: "nightly" });
await api("POST", "/api-tokens", { label: MARKUP, role: "owner", tenants: ["shop"] });
await api("PATCH", "/config", { "log.level": "warn", "cache.memory": "128MiB" });

/** Each page, and what shows that it has been filled. */
const PAGES = [
  ["/", ["#holders", LONG_NAME]],
  ["/tenants", ["#tenants", LONG_NAME]],
  ["/tenants/shop", ["#feed", "Live"], ["#advice", /\w/]],
  ["/tenants/shop/access", ["#tokens", MARKUP]],
  ["/tenants/shop/quotas", ["#quotas", "16 MiB"]],
  ["/tenants/shop/keys", ["#keys", MARKUP], ["#large", MARKUP]],
  ["/tenants/shop/clients", ["#connections", MARKUP], ["#slow", MARKUP]],
  ["/tenants/shop/snapshots", ["#snapshots", "nightly"]],
  ["/settings", ["#versions", "warn"], ["#groups", "overridden"]],
  ["/people", ["#tokens", MARKUP], ["#people", "admin"]],
  ["/audit", ["#entries", MARKUP]],
  ["/appliance", ["#problems", "<b>line 3</b>"]],
  ["/account", ["main", "with the role admin"]],
  ["/login", ["main", "Log in to Larder"]],
];
/** The benchmark's list of what each page asks the API. */
const CALLS = JSON.parse(readFileSync(new URL("../../bench/page_calls.json", import.meta.url), "utf8"));
const LOOKS = [[DESKTOP, "light"], [PHONE, "dark"], ...(SCREENSHOTS ? [[DESKTOP, "dark"], [PHONE, "light"]] : [])];

await inBrowser(async (visit, page) => {
  async function look(name) {
    for (const [size, colorScheme] of LOOKS) {
      await page.setViewportSize(size);
      await page.emulateMedia({ colorScheme });
      await page.evaluate(() => new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn))));
      await visit.audit();
      const path = `${SCREENSHOTS}/${name}-${size.width}-${colorScheme}.png`;
      if (SCREENSHOTS) await page.screenshot({ path, fullPage: true, caret: "initial" });
    }
    assert.equal(await page.locator("img[onerror]").count(), 0);
  }

  await page.goto("/");
  await visit.logIn();
  const asked = new Map(PAGES.map(([path]) => [path, new Set()]));
  await page.goto("about:blank");
  page.on("request", (request) => {
    const route = request.url().split("/api/v1")[1];
    if (route) asked.get(new URL(request.frame().url()).pathname)?.add(route);
  });
  for (const [path, ...signs] of PAGES) {
    await page.goto(path);
    for (const [within, text] of signs) await visit.sees(text, within);
    await look(path.split("/").at(-1) || "overview");
    const uncalled = (CALLS[path] ?? []).filter((route) => !asked.get(path).delete(route));
    // A page asks for the plain form of a feed that is slow to start. The benchmark runs on no appliance.
    const unlisted = [...asked.get(path)].filter((route) => !/\/(overview|shop\/usage)$/.test(route) && route !== "/appliance");
    assert.deepEqual({ path, uncalled, unlisted }, { path, uncalled: [], unlisted: [] });
  }

  // Even a faulty script could not turn text into markup, and this test would hear of the attempt.
  assert.deepEqual(visit.faults, []);
  const heard = page.waitForEvent("console");
  await assert.rejects(page.evaluate((markup) => (document.body.innerHTML = markup), MARKUP), /TrustedHTML/);
  await heard;
  assert.match(visit.faults.pop(), /TrustedHTML/);

  await page.goto("/tenants/shop/keys");
  await page.locator("#keys").getByRole("button", { name: String.raw`odd \xff&=+#` }).click();
  await visit.sees(MARKUP, "#preview-value");
  await look("value");
  await visit.button("Delete key").click();
  await page.locator("#confirm .primary").click();
  await visit.sees("The key is deleted.");
  assert.equal(shop("DBSIZE"), "2");

  await page.goto("/tenants/shop/access");
  await visit.submit("New token", {});
  await visit.sees("Your new token");
  await look("token");

  // The choice of a theme outlasts the page.
  const paper = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const before = await paper();
  await visit.button("Switch between light and dark").click();
  await page.reload();
  assert.notEqual(await paper(), before);
}).finally(() => client.kill());
