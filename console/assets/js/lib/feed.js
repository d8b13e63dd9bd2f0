// The server-sent figures, and saying so when they stop.

import { PREFIX, Problem, get } from "./api.js";
import { find, setText } from "./dom.js";
import { second } from "./format.js";

/** An event is due each second, and the server ends a healthy stream every few minutes. */
const SILENCE_MS = 4000;

/**
 * Calls `deliver` with each event for as long as the page is in view.
 * @template {Live} Event
 * @param {string} route
 * @param {string} plainRoute Gives the same once. Unlike a feed, it can say why it refuses.
 * @param {(event: Event) => void} deliver
 */
export function follow(route, plainRoute, deliver) {
  /** @type {EventSource | undefined} */
  let source;
  let watchdog = 0;
  let heard = new Date();

  function close() {
    source?.close();
    clearTimeout(watchdog);
  }

  function open() {
    close();
    if (document.hidden) return;
    source = new EventSource(PREFIX + route);
    watchdog = setTimeout(lose, SILENCE_MS);
    source.onmessage = ({ data }) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(lose, SILENCE_MS);
      heard = new Date();
      showState(null);
      deliver(JSON.parse(data));
    };
  }

  async function lose() {
    const lost = `The live feed is lost. These figures are from ${second(heard)}.`;
    if (document.body.dataset.feed !== "lost") showState(`${lost} Trying again…`);
    open();
    await get(plainRoute).catch((error) => {
      if (!(error instanceof Problem)) throw error;
      if (error.status === 404) showState(`${lost} The tenant is gone, or no longer yours.`);
    });
  }

  document.addEventListener("visibilitychange", open);
  addEventListener("pagehide", close);
  open();
}

/** @param {string | null} loss */
function showState(loss) {
  document.body.dataset.feed = loss ? "lost" : "live";
  find("#feed").className = `light ${loss ? "warn" : "good"}`;
  setText(find("#feed"), loss ? "Feed lost" : "Live");
  find("#lost").hidden = !loss;
  setText(find("#lost"), loss ?? "");
}
