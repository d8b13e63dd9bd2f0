// From the first login to a connected application, and on to a restored snapshot.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";

import { api, inBrowser } from "./visit.js";

await inBrowser(async (visit, page) => {
  visit.expectRefusal(/401 .*\/session$/);
  await page.goto("/");
  await visit.field("Name").fill("admin");
  await visit.field("Password").fill("not the password");
  await visit.button("Log in").click();
  await visit.sees("The name or the password is wrong.");
  await visit.audit();
  await visit.logIn();

  visit.expectRefusal(/422 .*\/tenants(\/shop)?$/);
  await visit.follow("Make a tenant");
  await visit.field("Name").fill("shop");
  await visit.field("Memory limit").fill("plenty");
  await page.keyboard.press("Enter");
  await visit.seesError("Memory limit", /MiB/);
  await visit.audit();
  await visit.field("Memory limit").fill("32 mib");
  await page.keyboard.press("Enter");

  await visit.sees("No tokens yet");
  async function snippet(label) {
    await visit.submit("New token", { Label: label });
    await visit.sees(label, "#tokens");
    await visit.button("Copy the snippet").click();
    await visit.sees("Copied.");
    return page.evaluate(() => navigator.clipboard.readText());
  }
  const run = (line, words) => spawnSync("sh", ["-c", `${line} ${words}`], { encoding: "utf8" }).stdout.trim();
  const web = await snippet("web");
  assert.equal(run(web, "SET greeting hello"), "OK");
  await visit.audit();
  await page.reload();
  await visit.sees("web", "#tokens");
  assert.doesNotMatch(await page.content(), /lrd_\w{20}/);

  await visit.follow("Activity");
  await visit.sees("Live");
  const chart = page.getByRole("group", { name: /^Requests/ });
  const load = spawn("sh", ["-c", `exec env ${web} -r -1 -i 0.005 GET greeting`], { stdio: "ignore" });
  try {
    // The axis grows to hold the load, and the newest value can be read by key and by pointer.
    await chart.locator("svg").getByText(/^\d{2,}\/s$/).first().waitFor();
    const line = await chart.locator(".tone-0 .line").getAttribute("d");
    await chart.locator(`.tone-0 .line:not([d="${line}"])`).waitFor({ state: "attached" });
    await chart.press("End");
    await chart.getByRole("status").getByText(/^[1-9][\d.]+\/s$/).waitFor();
    const hits = page.getByRole("group", { name: /^Hit ratio/ });
    const { width } = await hits.boundingBox();
    await hits.hover({ position: { x: width - 2, y: 40 } });
    await hits.getByRole("status").getByText("100%").waitFor();
  } finally {
    load.kill();
  }

  await visit.follow("Quotas");
  await visit.submit("Edit Memory limit", { "Memory limit": "1 KiB" });
  await visit.seesError("Memory limit", /at least 1\.0 MiB/);
  await visit.field("Memory limit").fill("64MiB");
  await page.keyboard.press("Enter");
  await visit.sees("64 MiB", "#quotas");
  assert.equal(await page.locator(":focus").getAttribute("aria-label"), "Edit Memory limit");
  assert.match(run(web, "CONFIG GET maxmemory"), /\n67108864$/);

  // A rate is taken as it is shown, and a limit of nothing is not taken for none.
  await visit.submit("Edit Bytes a second", { "Bytes a second": "5 MiB/s" });
  await visit.sees("5 MiB/s", "#quotas");
  await visit.submit("Edit Disk limit", { "Disk limit": "0" });
  await visit.sees(/^0 B$/, "#quotas");

  // A change that the page has not seen is not overwritten unawares.
  visit.expectRefusal(/412 .*\/tenants\/shop$/);
  await api("PATCH", "/tenants/shop", { weight: 5 });
  await visit.submit("Edit Weight", { Weight: "2" });
  await visit.sees("Someone else changed this tenant");
  assert.equal((await api("GET", "/tenants/shop")).weight, 5);

  await visit.follow("Snapshots");
  await visit.submit("Take a snapshot", { Name: "before" });
  await visit.sees("Saved 1 item.");

  await visit.follow("Quotas");
  const typed = "Type shop to go ahead";
  await visit.submit("Flush tenant", { [typed]: "yes" });
  await visit.seesError(typed, /not “shop”/);
  assert.equal(run(web, "DBSIZE"), "1");
  await visit.field(typed).fill("shop");
  await page.keyboard.press("Enter");
  await visit.sees("shop is empty.");
  assert.equal(run(web, "DBSIZE"), "0");

  await visit.follow("Access");
  const next = await snippet("its successor");
  await visit.submit("Revoke web", {});
  await visit.sees("The token is revoked.");
  assert.match(run(web, "GET greeting 2>&1"), /WRONGPASS/);

  await visit.follow("Snapshots");
  await visit.submit("Restore before", {});
  await visit.sees("Restored 1 item.");
  assert.equal(run(next, "GET greeting"), "hello");

  const [download] = await Promise.all([page.waitForEvent("download"), page.getByLabel("Download before").click()]);
  await visit.button("Upload").click();
  await visit.field("File").setInputFiles(await download.path());
  await visit.field("Name").fill("copy");
  await page.keyboard.press("Enter");
  await visit.button("Verify copy").click();
  await visit.sees("Found no damage in 1 item.");
  await visit.audit();

  await visit.follow("Quotas");
  await visit.submit("Delete tenant", { [typed]: "shop" });
  await visit.sees("1 tenant");
  await visit.follow("Audit");
  await visit.sees("token.revoke", "#entries");
  await visit.button("Log out").click();
  await visit.sees("Log in to Larder");
  await page.goto("/audit");
  await visit.sees("Log in to Larder");
});
