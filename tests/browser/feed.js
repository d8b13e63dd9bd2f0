// A console that stops answering, and comes back. CONSOLE_PID is its process.

import { api, inBrowser, tenant } from "./visit.js";

const pid = Number(process.env.CONSOLE_PID);
const cli = await tenant("shop", { ops_per_second: 1, over_rate: "reject" });

await inBrowser(async (visit, page) => {
  await page.goto("/");
  await visit.logIn();
  await visit.sees("Live", "#feed");

  process.kill(pid, "SIGSTOP");
  try {
    await visit.sees("The live feed is lost. These figures are from");
    await visit.audit();
  } finally {
    process.kill(pid, "SIGCONT");
  }
  await page.locator("#lost").waitFor({ state: "hidden" });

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
