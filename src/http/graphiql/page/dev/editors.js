// Reads and writes GraphiQL's editors, for the tab that is open.
import { parseObject } from "../fetcher.js";
import { loaded } from "../graphiql.js";

/** @typedef {{ query: string, variables: string, headers: string, operationName: string | null }} Tab */

/** @returns {Tab} */
export function useTab() {
  const { queryEditor, variableEditor, headerEditor } = loaded.GraphiQL.React.useEditorContext({ nonNull: true });
  return {
    query: queryEditor?.getValue() ?? "",
    variables: variableEditor?.getValue() ?? "",
    headers: headerEditor?.getValue() ?? "",
    operationName: queryEditor?.operationName ?? null,
  };
}

/** @param {string} name */
const isAuthorization = (name) => name.toLowerCase() === "authorization";

/**
 * Headers that are not JSON have none.
 * @param {string} headers
 * @returns {string | undefined}
 */
export function authorizationIn(headers) {
  try {
    return Object.entries(parseObject(headers, "headers")).find(([name]) => isAuthorization(name))?.[1];
  } catch {
    return undefined;
  }
}

/** @returns {(token: string | null) => void} Puts a token in the headers, or takes it out. The others stay. */
export function useSetToken() {
  const { headerEditor } = loaded.GraphiQL.React.useEditorContext({ nonNull: true });
  return (token) => {
    const headers = Object.entries(parseObject(headerEditor.getValue(), "headers")).filter(([name]) => !isAuthorization(name));
    if (token) headers.push(["Authorization", `Bearer ${token}`]);
    headerEditor.setValue(headers.length ? JSON.stringify(Object.fromEntries(headers), null, 2) : "");
  };
}
