// Sends an operation to the API: a subscription over a WebSocket, and any other by POST.
import { base } from "./document.js";

/** @typedef {{ query: string, variables?: unknown, operationName?: string | null }} Params */
/** @typedef {{ next(value: unknown): void, error(cause: unknown): void, complete(): void }} Observer */

const endpoint = base + "graphql";

/** @param {Record<string, string>} headers */
export function withJsonType(headers) {
  const all = new Headers(headers);
  all.set("content-type", "application/json");
  return all;
}

/**
 * @param {Params} params
 * @param {Record<string, string>} headers
 * @returns {Promise<unknown>}
 */
async function post(params, headers) {
  const request = { method: "POST", headers: withJsonType(headers), body: JSON.stringify(params) };
  return (await fetch(endpoint, request)).json();
}

/**
 * One subscription on a socket of its own, in the protocol graphql-transport-ws.
 * @param {Params} params
 * @param {Record<string, string>} headers
 * @param {Observer} observer
 */
function subscribe(params, headers, observer) {
  const socket = new WebSocket(endpoint.replace(/^http/, "ws"), "graphql-transport-ws");
  socket.onopen = () => socket.send(JSON.stringify({ type: "connection_init", payload: headers }));
  socket.onmessage = ({ data }) => {
    const { type, payload } = JSON.parse(data);
    if (type === "connection_ack") socket.send(JSON.stringify({ type: "subscribe", id: "1", payload: params }));
    if (type === "next") observer.next(payload);
    if (type === "error") observer.next({ errors: payload });
    if (type === "complete" || type === "error") socket.close(1000);
  };
  socket.onclose = ({ code, reason }) => (code === 1000 ? observer.complete() : observer.error(new Error(reason || "disconnected")));
  return {
    unsubscribe() {
      socket.onclose = null;
      socket.close(1000);
    },
  };
}

/**
 * @param {Params} params
 * @param {{ headers?: Record<string, string> }} [options]
 */
export function fetcher(params, options) {
  const headers = options?.headers ?? {};
  const isLive = new RegExp(`^\\s*subscription\\s*${params.operationName ?? ""}\\b`, "m").test(params.query);
  return isLive ? { subscribe: (/** @type {Observer} */ observer) => subscribe(params, headers, observer) } : post(params, headers);
}

/**
 * Reads what a person has typed as variables, headers or claims. No text is an empty object.
 * @param {string} text
 * @param {string} what
 * @returns {Record<string, any>}
 */
export function parseObject(text, what) {
  let value;
  try {
    value = JSON.parse(text.trim() || "{}");
  } catch (cause) {
    throw new Error(`The ${what} are not JSON: ${messageOf(cause)}`);
  }
  if (value === null || typeof value !== "object" || Array.isArray(value)) throw new Error(`The ${what} must be a JSON object.`);
  return value;
}

/** @param {unknown} cause */
export const messageOf = (cause) => (cause instanceof Error ? cause.message : String(cause));
