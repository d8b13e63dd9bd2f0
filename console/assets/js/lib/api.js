// The REST API, which is all that the pages use.

import { page, query } from "./page.js";
import { toast } from "./toast.js";

export const PREFIX = "/api/v1";

/** A refusal by the server, or a failure to reach it, whose `status` is 0. */
export class Problem extends Error {
  /** @param {number} status @param {string} detail @param {string} [field] */
  constructor(status, detail, field) {
    super(detail);
    this.status = status;
    this.field = field;
  }
}

const unreachable = () =>
  new Problem(0, "The console does not answer. Check that Larder is running, then try again.");

/**
 * @param {string} method
 * @param {string} route
 * @param {{ body?: unknown, etag?: string | null }} [options]
 * @returns {Promise<{ data: any, headers: Headers }>}
 */
export async function call(method, route, { body, etag } = {}) {
  const headers = new Headers({ "X-CSRF-Token": page.csrf });
  if (etag) headers.set("If-Match", etag);
  const isFile = body instanceof Blob;
  if (body !== undefined) headers.set("Content-Type", isFile ? "application/octet-stream" : "application/json");
  let response, text;
  try {
    response = await fetch(PREFIX + route, { method, headers, body: isFile ? body : JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw unreachable();
  }
  if (!response.ok) throw refusal(response.status, text);
  const pending = response.headers.get("Larder-Pending");
  if (pending) toast(`Saved, but not yet in force: waiting for the ${pending}.`, "warn");
  return { data: text ? JSON.parse(text) : null, headers: response.headers };
}

/** @param {string} route */
export const get = async (route) => (await call("GET", route)).data;

/** @param {string} route @param {unknown} [body] */
export const post = async (route, body) => (await call("POST", route, { body })).data;

/** @param {string} route */
export const remove = (route) => call("DELETE", route);

/** The route of a list's next page, if it has one. @param {Headers} headers */
export function nextPage(headers) {
  return headers.get("Link")?.match(/<\/api\/v1([^>]*)>; rel="next"/)?.[1] ?? null;
}

/** The problem in an answer. A session that has ended leads to the login. @param {number} status @param {string} text */
function refusal(status, text) {
  if (status === 401 && page.user) {
    location.assign(`/login${query({ next: location.pathname + location.search })}`);
  }
  try {
    const { detail, field } = JSON.parse(text);
    return new Problem(status, String(detail), field);
  } catch {
    return new Problem(status, `The console answered with status ${status}.`);
  }
}

/** Words for a person. Anything but a problem is a fault in these scripts, and is thrown on. @param {unknown} error */
export function explain(error) {
  if (!(error instanceof Problem)) throw error;
  return sentence(error.message);
}

/** @param {string} text */
export function sentence(text) {
  // A name such as `memory_limit` or `cache.memory` keeps its case.
  const begun = /^[a-z]+[ ,]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
  return /[.?!]$/.test(begun) ? begun : `${begun}.`;
}

/** Runs `work`, and says so if it is refused. @param {() => unknown} work */
export async function attempt(work) {
  try {
    await work();
  } catch (error) {
    toast(explain(error), "bad");
  }
}

/**
 * Wraps a read so that an answer which a later call has overtaken is never delivered.
 * @template {unknown[]} Arguments
 * @template Answer
 * @param {(...given: Arguments) => Promise<Answer>} read
 * @param {(answer: Answer) => void} deliver
 * @returns {(...given: Arguments) => Promise<void>}
 */
export function latest(read, deliver) {
  let calls = 0;
  return async (...given) => {
    const mine = ++calls;
    const answer = await read(...given);
    if (mine === calls) deliver(answer);
  };
}
