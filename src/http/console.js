// Makes the plain console work at once, and puts GraphiQL in its place if that can be loaded.

/** @typedef {{ url: string, integrity: string }} Asset */
/** @typedef {{ query: string, variables?: unknown, operationName?: string | null }} Params */
/** @typedef {{ next(value: unknown): void, error(cause: unknown): void, complete(): void }} Observer */

/** @param {string} id */
const element = (id) => /** @type {HTMLTextAreaElement} */ (document.getElementById(id));

/** @type {{ assets: Asset[], starter: string }} */
const settings = JSON.parse(element("settings").textContent ?? "");
// The routes may be mounted under any prefix.
const base = location.origin + location.pathname.replace(/\/(graphql)?$/, "") + "/";
const endpoint = base + "graphql";

/**
 * @param {Params} params
 * @param {Record<string, string>} headers
 * @returns {Promise<unknown>}
 */
async function post(params, headers) {
  const request = { method: "POST", headers: { ...headers, "content-type": "application/json" }, body: JSON.stringify(params) };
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
    if (type === "complete") socket.close(1000);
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
function fetcher(params, options) {
  const headers = options?.headers ?? {};
  const isLive = new RegExp(`^\\s*subscription\\s*${params.operationName ?? ""}\\b`, "m").test(params.query);
  return isLive ? { subscribe: (/** @type {Observer} */ observer) => subscribe(params, headers, observer) } : post(params, headers);
}

/** @type {{ unsubscribe(): void } | undefined} */
let running;

async function run() {
  /** @type {Observer} */
  const show = {
    next: (answer) => (element("answer").textContent = JSON.stringify(answer, null, 2)),
    error: (cause) => (element("answer").textContent = String(cause)),
    complete() {},
  };
  running?.unsubscribe();
  try {
    const answer = await fetcher({ query: element("query").value, variables: JSON.parse(element("variables").value || "{}") });
    if (answer instanceof Object && "subscribe" in answer && answer.subscribe instanceof Function) running = answer.subscribe(show);
    else show.next(answer);
  } catch (cause) {
    show.error(cause);
  }
}

/**
 * @param {Asset} asset
 * @returns {Promise<unknown>}
 */
function load({ url, integrity }) {
  const address = new URL(url, base).href;
  const tag = url.endsWith(".css")
    ? Object.assign(document.createElement("link"), { rel: "stylesheet", href: address })
    : Object.assign(document.createElement("script"), { src: address, async: false });
  return new Promise((onload, onerror) => document.head.append(Object.assign(tag, { integrity, crossOrigin: "anonymous", onload, onerror })));
}

element("query").value = settings.starter;
element("run").onclick = run;
element("console").onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) ? run() : undefined;

try {
  await Promise.all(settings.assets.map(load));
  const { React, ReactDOM, GraphiQL } = /** @type {any} */ (window);
  ReactDOM.createRoot(element("graphiql")).render(React.createElement(GraphiQL, { fetcher, defaultQuery: settings.starter }));
  element("console").remove();
} catch {
  element("status").textContent = "GraphiQL could not be loaded, so this is the plain console.";
}

export {};
