// Calls the routes that only `terrace dev` has, and follows its status.
import { withJsonType } from "../fetcher.js";
import { loaded } from "../graphiql.js";

/** @typedef {{ schemaVersion: string, roles: string[], whyNoToken: string | null }} Status */

const POLL_MS = 1000;

/**
 * Throws the server's errors as one.
 * @param {"status" | "explain" | "token"} route
 * @param {string} body JSON
 * @param {{ headers?: Record<string, string>, signal?: AbortSignal }} [options]
 * @returns {Promise<any>}
 */
export async function callDev(route, body, { headers = {}, signal } = {}) {
  const response = await fetch(`/dev/${route}`, { method: "POST", headers: withJsonType(headers), body, signal });
  if (response.ok) return response.json();
  if (response.headers.get("content-type") !== "application/json") throw new Error((await response.text()) || response.statusText);
  /** @type {{ errors: { message: string }[] }} */
  const { errors } = await response.json();
  throw new Error(errors.map(({ message }) => message).join("\n"));
}

/** @type {Status | undefined} */
let lastStatus;
const statusChanges = new EventTarget();

/** Asks for as long as the page is open. While the server is away, its last status stands. */
export async function pollStatus() {
  /** @type {Status | undefined} */
  const status = document.hidden ? undefined : await callDev("status", "{}").catch(() => undefined);
  if (status && status.schemaVersion !== lastStatus?.schemaVersion) {
    lastStatus = status;
    statusChanges.dispatchEvent(new Event("change"));
  }
  setTimeout(pollStatus, POLL_MS);
}

/** @param {() => void} listener */
function onStatusChange(listener) {
  statusChanges.addEventListener("change", listener);
  return () => statusChanges.removeEventListener("change", listener);
}

/** @returns {Status | undefined} */
export const useStatus = () => loaded.React.useSyncExternalStore(onStatusChange, () => lastStatus);
