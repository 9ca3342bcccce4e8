// Keeps GraphiQL's schema the one that the tab's caller would get now.
import { loaded } from "../graphiql.js";
import { authorizationIn, useTab } from "./editors.js";
import { useStatus } from "./server.js";

/** GraphiQL learns of new headers only after this effect, and a token may be still being typed. */
const REFRESH_DELAY_MS = 200;

/** Fetches the schema again when the server has reloaded it, or the token has changed. */
export function useFreshSchema() {
  const { introspect } = loaded.GraphiQL.React.useSchemaContext({ nonNull: true });
  const schemaVersion = useStatus()?.schemaVersion;
  const authorization = authorizationIn(useTab().headers);
  loaded.React.useEffect(() => {
    const timer = setTimeout(introspect, REFRESH_DELAY_MS);
    return () => clearTimeout(timer);
  }, [introspect, schemaVersion, authorization]);
}
