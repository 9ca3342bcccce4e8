// The plain console, which needs no script but the page's own.
import { element, settings } from "./document.js";
import { fetcher, messageOf, parseObject } from "./fetcher.js";

/** @type {{ unsubscribe(): void } | undefined} */
let running;

async function run() {
  /** @type {import("./fetcher.js").Observer} */
  const show = {
    next: (answer) => (element("answer").textContent = JSON.stringify(answer, null, 2)),
    error: (cause) => (element("answer").textContent = messageOf(cause)),
    complete() {},
  };
  running?.unsubscribe();
  try {
    const variables = parseObject(element("variables").value, "variables");
    const headers = parseObject(element("headers").value, "headers");
    const answer = fetcher({ query: element("query").value, variables }, { headers });
    if ("subscribe" in answer) running = answer.subscribe(show);
    else show.next(await answer);
  } catch (cause) {
    show.error(cause);
  }
}

export function startConsole() {
  element("query").value = settings.starter;
  element("run").onclick = run;
  element("console").onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run();
  };
}

export function removeConsole() {
  running?.unsubscribe();
  element("console").remove();
}
