// The pane that shows the current query's windows, and each level's SQL, rows and time.
import { messageOf, parseObject } from "../fetcher.js";
import { h, loaded } from "../graphiql.js";
import { useTab } from "./editors.js";
import { callDev, useStatus } from "./server.js";

/** @typedef {{ label: string, gives: string, place: string, links: string[], filters: string[], windows: WindowReport[] }} WindowReport */
/** @typedef {{ kind: "measured", rows: number, ms: number, plan: string[] } | { kind: "noParents" }} Run */
/** @typedef {{ title: string, sql: string, run: Run | null }} StatementReport */
/** @typedef {{ windows: WindowReport[], levels: StatementReport[], note: string | null, oneTrip: StatementReport | null }} Report */
/** @typedef {{ report?: Report, problem?: string }} Explained */

/** A query is run only once the typing has paused for this long. */
const PAUSE_MS = 400;

/**
 * @param {import("./editors.js").Tab} tab
 * @param {AbortSignal} signal
 * @returns {Promise<Explained>}
 */
async function explain({ query, operationName, variables, headers }, signal) {
  try {
    const body = JSON.stringify({ query, operationName, variables: parseObject(variables, "variables") });
    return { report: await callDev("explain", body, { headers: parseObject(headers, "headers"), signal }) };
  } catch (cause) {
    return { problem: messageOf(cause) };
  }
}

/**
 * @param {WindowReport[]} windows
 * @returns {unknown}
 */
function windowTree(windows) {
  const items = windows.map(({ label, gives, place, links, filters, windows }) =>
    h("li", null,
      h("code", null, h("b", null, label), `: ${gives}`),
      h("small", null, [place, ...links].join("; ")),
      ...filters.map((filter) => h("small", { className: "terrace-filter" }, filter)),
      windowTree(windows)));
  return items.length ? h("ul", null, ...items) : null;
}

/** @param {Run} run */
function describeRun(run) {
  if (run.kind === "noParents") return "not run, as there are no parents";
  return `${run.rows} ${run.rows === 1 ? "row" : "rows"} in ${run.ms.toFixed(2)} ms`;
}

/**
 * @param {StatementReport} statement
 * @param {boolean} open
 */
function statementSection({ title, sql, run }, open) {
  return h("details", { className: "terrace-statement", open },
    h("summary", null, h("b", null, title), run && h("small", null, describeRun(run))),
    h("pre", null, sql),
    run?.kind === "measured" && h("details", null,
      h("summary", null, "PostgreSQL's plan"),
      h("pre", { className: "terrace-plan" }, run.plan.join("\n"))));
}

/** @param {Report} report */
function reportSections({ windows, levels, note, oneTrip }) {
  if (!levels.length) return [h("p", null, "This request needs no SQL.")];
  return [
    h("div", { className: "terrace-windows" }, windowTree(windows)),
    ...levels.map((level, index) => statementSection(level, index === 0)),
    note && h("p", null, note),
    oneTrip && statementSection(oneTrip, false),
  ];
}

function SqlPane() {
  const { useEffect, useState } = loaded.React;
  const tab = useTab();
  const status = useStatus();
  /** @type {[Explained, (explained: Explained) => void]} */
  const [{ report, problem }, setExplained] = useState({});
  const [isStale, setStale] = useState(true);
  const [clicks, setClicks] = useState(0);
  useEffect(() => {
    const superseded = new AbortController();
    const timer = setTimeout(async () => {
      const explained = await explain(tab, superseded.signal);
      if (superseded.signal.aborted) return;
      setExplained(explained);
      setStale(false);
    }, PAUSE_MS);
    setStale(true);
    return () => {
      clearTimeout(timer);
      superseded.abort();
    };
  }, [...Object.values(tab), status, clicks]);

  return h("section", { className: "terrace-pane", "aria-label": "SQL", "aria-busy": isStale },
    h("header", null,
      h("h2", null, "SQL"),
      h(loaded.GraphiQL.React.Button, { type: "button", onClick: () => setClicks(clicks + 1) }, "Measure again")),
    problem && h("p", { role: "alert" }, problem),
    ...(report ? reportSections(report) : []));
}

/** @type {import("../graphiql.js").Plugin} */
export const sqlPlugin = {
  title: "SQL",
  icon: () => h("svg", { viewBox: "0 0 24 24", fill: "none", stroke: "currentColor", strokeWidth: 1.5 },
    h("ellipse", { cx: 12, cy: 5, rx: 9, ry: 3 }),
    h("path", { d: "M3 5v14a9 3 0 0 0 18 0V5M3 12a9 3 0 0 0 18 0" })),
  content: SqlPane,
};
