// A headless Chromium at a running console, which notes everything that goes wrong in a page.
//
// It is told CONSOLE_URL, CONSOLE_PASSWORD (the admin's), CONSOLE_TOKEN and CACHE_CA.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:https";
import { delimiter, join } from "node:path";
import { json } from "node:stream/consumers";
import { connect } from "node:tls";

import axe from "axe-core";
import { chromium } from "playwright-core";

const { CONSOLE_URL, CONSOLE_PASSWORD, CONSOLE_TOKEN, CACHE_CA, CHROMIUM, PATH } = process.env;
const PATIENCE_MS = 60_000;
const ca = readFileSync(CACHE_CA);

export const DESKTOP = { width: 1280, height: 800 };
export const PHONE = { width: 375, height: 740 };

/** Calls the API as an admin, behind the pages' back. */
export async function api(method, route, body) {
  const headers = { Authorization: `Bearer ${CONSOLE_TOKEN}` };
  const sent = request(`${CONSOLE_URL}/api/v1${route}`, { method, headers, ca, agent: false });
  const [response] = await once(sent.end(JSON.stringify(body)), "response");
  const answer = response.statusCode === 204 ? null : await json(response);
  assert.ok(response.statusCode < 300, `${method} ${route}: ${answer?.detail}`);
  return answer;
}

/** Makes a tenant, and gives a function that runs redis-cli as that tenant. */
export async function tenant(name, fields = {}, label = undefined) {
  await api("POST", "/tenants", { name, ...fields });
  const { token } = await api("POST", `/tenants/${name}/tokens`, { label });
  const [host, port] = (await api("GET", "/connection")).resp.split(":");
  const login = ["--tls", "--cacert", CACHE_CA, "-h", host, "-p", port, "--no-auth-warning", "-a", token];
  const cli = (...lines) => execFileSync("redis-cli", login, { input: lines.join("\n"), encoding: "utf8" }).trim();
  return Object.assign(cli, { login });
}

/** Runs `work` with a page, and fails if any script failed or anything was refused unexpectedly. */
export async function inBrowser(work) {
  const browser = await launch();
  const context = await browser.newContext({ baseURL: CONSOLE_URL, viewport: DESKTOP });
  context.setDefaultTimeout(PATIENCE_MS);
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  const visit = new Visit(await context.newPage());
  try {
    await work(visit, visit.page);
    assert.deepEqual(visit.faults, []);
  } catch (error) {
    console.error(`At ${visit.page.url()}:`, visit.faults, await visit.page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
}

/** It trusts the one key that the CA vouches for, and reaches no other host. */
async function launch() {
  const { hostname, port } = new URL(CONSOLE_URL);
  const socket = connect({ host: hostname, port, ca });
  await once(socket, "secureConnect");
  const key = socket.getPeerX509Certificate().publicKey.export({ type: "spki", format: "der" });
  socket.destroy();
  const executablePath = CHROMIUM ?? PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  assert.ok(executablePath, "chromium is missing: run scripts/install-test-tools, or set CHROMIUM");
  const args = [
    `--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`,
    `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${hostname}`,
    "--no-proxy-server",
    "--disable-quic",
    "--disable-gpu",
  ];
  return chromium.launch({ executablePath, args });
}

class Visit {
  faults = [];
  /** Chromium logs each answer that is not a success. These are the ones that a test provokes. */
  #expected = [];

  constructor(page) {
    this.page = page;
    page.on("pageerror", (error) => this.faults.push(error.stack));
    page.on("dialog", (dialog) => this.faults.push(`a script opened a dialog: ${dialog.message()}`));
    page.on("console", (message) => {
      const text = `${message.text()} ${message.location().url}`;
      if (message.type() === "error" && !this.#expected.some((pattern) => pattern.test(text))) this.faults.push(text);
    });
  }

  expectRefusal(pattern) {
    this.#expected.push(pattern);
  }

  /** On a page that shows the login, by keyboard alone. */
  async logIn(name = "admin", password = CONSOLE_PASSWORD) {
    await this.field("Name").fill(name);
    await this.page.keyboard.press("Tab");
    await this.page.keyboard.insertText(password);
    await this.page.keyboard.press("Enter");
    await this.page.locator("#log-out").waitFor();
    await this.page.waitForLoadState();
  }

  /** The open dialog that is on top, or else the page. */
  get #front() {
    return this.page.locator("dialog[open], body:not(:has(dialog[open]))").last();
  }

  field(label) {
    return this.#front.getByLabel(label, { exact: true }).filter({ visible: true });
  }

  button(name) {
    return this.#front.getByRole("button", { name, exact: true });
  }

  async follow(name) {
    await this.page.getByRole("link", { name, exact: true }).first().click();
    await this.page.waitForLoadState();
  }

  /** Presses a button, fills in the fields that it opens, and sends them with Enter. */
  async submit(opener, values) {
    await this.button(opener).click();
    for (const [label, value] of Object.entries(values)) {
      const isChoice = await this.field(label).evaluate((field) => field.tagName === "SELECT");
      await this.field(label)[isChoice ? "selectOption" : "fill"](value);
    }
    await this.#front.locator("form .primary").filter({ visible: true }).press("Enter");
  }

  sees(text, within = "body") {
    return this.page.locator(within).getByText(text).filter({ visible: true }).first().waitFor();
  }

  /** Expects the field to be marked, to have the focus, and to have this error right behind it. */
  async seesError(label, text) {
    await this.field(label).and(this.page.locator("[aria-invalid=true]:focus")).waitFor();
    assert.match(await this.field(label).locator("+ .error").innerText(), text);
  }

  /** Expects no serious finding of axe-core, and no sideways scrolling. */
  async audit() {
    if (!(await this.page.evaluate(() => "axe" in window))) await this.page.evaluate(axe.source);
    const { violations } = await this.page.evaluate(() => window.axe.run({ resultTypes: ["violations"], preload: false }));
    for (const { id, impact, nodes } of violations) {
      if (["serious", "critical"].includes(impact)) this.faults.push(`${this.page.url()}: ${id}: ${nodes[0].html} ${nodes[0].failureSummary}`);
    }
    const excess = await this.page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
    if (excess > 0) this.faults.push(`${this.page.url()} is ${excess} px too wide`);
  }
}
