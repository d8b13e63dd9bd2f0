// Runs each snippet as the page shows it, with the real client and the files that the page gives.
// PYTHON has the Python clients, and SCRATCH is an empty folder.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

import { inBrowser, tenant } from "./visit.js";

const { PYTHON, SCRATCH } = process.env;
const VALUE = "from the larder";

const python = (code) => [PYTHON, "py", code];
const node = (code) => ["node", "mjs", code];
const php = (code) => ["php", "php", code];

/** Each client's interpreter and file type, and the snippet with what it takes to print the greeting. */
const RUNNERS = {
  "redis-cli": (code) => ["sh", "sh", `${code} GET greeting`],
  curl: (code) => ["sh", "sh", `${code} --noproxy '*'`],
  "redis-py": python,
  bmemcached: python,
  pymemcache: python,
  Django: (code) => python(`${code}
from django.conf import settings
settings.configure(CACHES=CACHES)
from django.core.cache import cache
cache.set("greeting", "${VALUE}")
print(cache.get("greeting"))`),
  ioredis: node,
  "node-redis": node,
  PHP: php,
  Laravel: (code) => php(`<?php
require 'Illuminate/Redis/autoload.php';
$redis = new Illuminate\\Redis\\RedisManager(null, 'phpredis', [\n${code}\n]);
echo $redis->connection('cache')->get('greeting');`),
  Dalli: (code) => ["ruby", "rb", code.replace("cache.get('greeting')", `cache.set('ruby', '${VALUE}') && cache.get('ruby')`)],
};
/** It would take a compiler. `clients::redis_rs` makes the same calls. */
const NOT_RUN = ["redis-rs"];

(await tenant("shop"))(`SET greeting "${VALUE}"`);
symlinkSync(join(import.meta.dirname, "../clients/node_modules"), join(SCRATCH, "node_modules"));

await inBrowser(async (visit, page) => {
  async function save(button, name) {
    const [download] = await Promise.all([page.waitForEvent("download"), visit.button(button).click()]);
    await download.saveAs(join(SCRATCH, name ?? download.suggestedFilename()));
  }

  const ran = new Set(NOT_RUN);
  async function runAll() {
    for (const client of await page.locator("#clients button").allInnerTexts()) {
      if (NOT_RUN.includes(client)) continue;
      await visit.button(client).click();
      const [program, type, code] = RUNNERS[client](await page.locator("#snippet").textContent());
      writeFileSync(join(SCRATCH, `snippet.${type}`), code);
      const { stdout } = await promisify(execFile)(program, [`snippet.${type}`], { cwd: SCRATCH, timeout: 60_000 });
      assert.ok(stdout.includes(VALUE), `${client} printed ${stdout}`);
      ran.add(client);
    }
  }

  await page.goto("/tenants/shop/access");
  await visit.logIn();
  await visit.submit("New token", {});
  const awkward = `our "CA's" $file.crt`;
  await save("Download the CA file", awkward);
  await visit.field("CA file, on the client's machine").fill(awkward);
  await runAll();

  await visit.submit("New certificate", {});
  for (const button of ["Download the certificate", "Download its key", "Download the CA file"]) await save(button);
  await runAll();
  await visit.audit();
  assert.deepEqual([...ran].sort(), [...Object.keys(RUNNERS), ...NOT_RUN].sort());
});
