// The pane that has the server sign a token for some roles and claims, and puts it in the tab's headers.
import { messageOf, parseObject } from "../fetcher.js";
import { h, loaded } from "../graphiql.js";
import { authorizationIn, useSetToken, useTab } from "./editors.js";
import { callDev, useStatus } from "./server.js";

/** @typedef {{ roles: string[], claims: string }} Choice */

/** @type {Choice} The form as it was when the pane was last closed. */
let lastChoice = { roles: [], claims: '{"sub": "1"}' };

/**
 * @param {Choice} choice
 * @returns {Promise<string>}
 */
async function signToken({ roles, claims }) {
  parseObject(claims, "claims");
  // The claims go as they were typed, since parsing would round a large number.
  const { token } = await callDev("token", `{"roles": ${JSON.stringify(roles)}, "claims": ${claims.trim() || "{}"}}`);
  return token;
}

/**
 * The claims of a token as text, or nothing if it is no JSON Web Token.
 * @param {string} authorization
 */
function claimsOf(authorization) {
  try {
    const bytes = atob(authorization.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
    return new TextDecoder().decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
  } catch {
    return undefined;
  }
}

/** @param {{ offered: string[] }} props The roles that the schema's rules name. */
function RunAsForm({ offered }) {
  const { Button } = loaded.GraphiQL.React;
  const setToken = useSetToken();
  /** @type {[Choice, (choice: Choice) => void]} */
  const [choice, setChoice] = loaded.React.useState(lastChoice);
  const [problem, setProblem] = loaded.React.useState("");
  const roles = choice.roles.filter((role) => offered.includes(role));

  /** @param {Partial<Choice>} change */
  function choose(change) {
    lastChoice = { ...choice, ...change };
    setChoice(lastChoice);
  }
  /** @param {string} role */
  const toggle = (role) => choose({ roles: roles.includes(role) ? roles.filter((other) => other !== role) : [...roles, role] });
  /** @param {Choice | null} caller */
  async function runAs(caller) {
    try {
      setToken(caller && (await signToken(caller)));
      setProblem("");
    } catch (cause) {
      setProblem(messageOf(cause));
    }
  }

  return h("div", { className: "terrace-form" },
    h("fieldset", null,
      h("legend", null, "Roles"),
      ...offered.map((role) => h("label", null, h("input", { type: "checkbox", checked: roles.includes(role), onChange: () => toggle(role) }), role)),
      h("small", null, "With none, the role is authenticated.")),
    h("label", { htmlFor: "terrace-claims" }, "Claims, as JSON"),
    h("textarea", {
      id: "terrace-claims",
      rows: 4,
      spellCheck: false,
      value: choice.claims,
      onChange: (/** @type {{ target: HTMLTextAreaElement }} */ { target }) => choose({ claims: target.value }),
    }),
    h("footer", null,
      h(Button, { type: "button", onClick: () => runAs({ roles, claims: choice.claims }) }, "Sign in"),
      h(Button, { type: "button", onClick: () => runAs(null) }, "Sign out")),
    problem && h("p", { role: "alert" }, problem));
}

function RunAsPane() {
  const status = useStatus();
  const authorization = authorizationIn(useTab().headers);
  const claims = authorization && claimsOf(authorization);
  const reason = status ? status.whyNoToken : "The server has not answered. Open the page at localhost or a loopback address.";
  return h("section", { className: "terrace-pane", "aria-label": "Run as" },
    h("header", null, h("h2", null, "Run as")),
    reason ? h("p", null, reason) : h(RunAsForm, { offered: status?.roles }),
    h("p", null, authorization ? "This tab sends a token." : "This tab sends no token."),
    claims && h("pre", null, claims));
}

/** @type {import("../graphiql.js").Plugin} */
export const runAsPlugin = {
  title: "Run as",
  icon: () => h("svg", { viewBox: "0 0 24 24", fill: "none", stroke: "currentColor", strokeWidth: 1.5 },
    h("circle", { cx: 12, cy: 7, r: 5 }),
    h("path", { d: "M3 23a9 8 0 0 1 18 0" })),
  content: RunAsPane,
};
