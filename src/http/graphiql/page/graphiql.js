// Loads GraphiQL, and puts it in the place of the plain console.
import { removeConsole } from "./console.js";
import { base, element, settings } from "./document.js";
import { fetcher } from "./fetcher.js";

/** @typedef {{ title: string, icon(): unknown, content(): unknown }} Plugin */

/** The loaded scripts put `React`, `ReactDOM`, `GraphiQL` and `GraphiQLPluginExplorer` here. */
export const loaded = /** @type {any} */ (window);

/**
 * A React element. Text among its children is never read as HTML.
 * @param {unknown} type
 * @param {object | null} [props]
 * @param {unknown[]} children
 * @returns {unknown}
 */
export const h = (type, props, ...children) => loaded.React.createElement(type, props, ...children);

/**
 * @param {import("./document.js").Asset} asset
 * @returns {Promise<unknown>}
 */
function load({ url, integrity }) {
  const address = new URL(url, base).href;
  const tag = url.endsWith(".css")
    ? Object.assign(document.createElement("link"), { rel: "stylesheet", href: address })
    : Object.assign(document.createElement("script"), { src: address, async: false });
  return new Promise((onload, onerror) => document.head.append(Object.assign(tag, { integrity, crossOrigin: "anonymous", onload, onerror })));
}

/** @returns {Promise<Plugin[]>} The explorer, or nothing if it cannot be loaded. */
async function loadExplorer() {
  try {
    await Promise.all(settings.explorer.map(load));
    return [loaded.GraphiQLPluginExplorer.explorerPlugin({ showAttribution: false })];
  } catch {
    return [];
  }
}

/** @param {{ plugins?: Plugin[], Corner?: () => unknown }} [extras] `Corner` takes the place of GraphiQL's logo. */
export async function startGraphiql({ plugins = [], Corner } = {}) {
  try {
    await Promise.all(settings.assets.map(load));
    const { GraphiQL, ReactDOM } = loaded;
    const props = { fetcher, defaultQuery: settings.starter, plugins: [...(await loadExplorer()), ...plugins] };
    const children = Corner ? [h(GraphiQL.Logo, null, h(Corner))] : [];
    ReactDOM.createRoot(element("graphiql")).render(h(GraphiQL, props, ...children));
    removeConsole();
  } catch {
    element("status").textContent = "GraphiQL could not be loaded, so this is the plain console.";
  }
}
