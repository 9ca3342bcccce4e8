// What the server has put in the page, and where the page is.

/** @typedef {{ url: string, integrity: string }} Asset */

/** @param {string} id */
export const element = (id) => /** @type {HTMLTextAreaElement} */ (document.getElementById(id));

/** @type {{ assets: Asset[], explorer: Asset[], starter: string }} */
export const settings = JSON.parse(element("settings").textContent ?? "");

// The routes may be mounted under any prefix.
export const base = location.origin + location.pathname.replace(/\/(graphql)?$/, "") + "/";
