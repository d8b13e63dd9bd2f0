// Processes that stop answering, and come back: CONSOLE_PID and DATAPLANE_PID.

import { api, inBrowser, tenant } from "./visit.js";

const { CONSOLE_PID, DATAPLANE_PID } = process.env;

async function whileStopped(pid, work) {
  process.kill(Number(pid), "SIGSTOP");
  await work().finally(() => process.kill(Number(pid), "SIGCONT"));
}

const cli = await tenant("shop", { ops_per_second: 1, over_rate: "reject" });

await inBrowser(async (visit, page) => {
  await page.goto("/");
  await visit.logIn();
  await visit.sees("Live", "#feed");

  await whileStopped(CONSOLE_PID, async () => {
    await visit.sees("The live feed is lost. These figures are from");
    await visit.audit();
  });
  await page.locator("#lost").waitFor({ state: "hidden" });

  await whileStopped(DATAPLANE_PID, async () => {
    await visit.sees("The dataplane is not running, or does not answer.", "#warnings");
    await visit.sees(/^down$/, "#processes");
    await visit.audit();
  });
  await page.locator("#warnings").waitFor({ state: "hidden" });

  cli(...Array(50).fill("GET key"));
  await visit.sees(/^shop has been held to its rate/, "#warnings");
  await visit.audit();
  await visit.follow("Open the quotas of shop");
  await visit.sees("ops_per_second", "#quotas");
  await visit.follow("Activity");
  await visit.sees("ops_per_second", "#warnings");
  await visit.audit();

  visit.expectRefusal(/404 .*\/tenants\/shop\//);
  await api("DELETE", "/tenants/shop");
  await visit.sees("The tenant is gone");
});
