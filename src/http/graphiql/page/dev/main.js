// The page of `terrace dev`.
import { startConsole } from "../console.js";
import { startGraphiql } from "../graphiql.js";
import { authorizationIn, useTab } from "./editors.js";
import { useFreshSchema } from "./refresh.js";
import { runAsPlugin } from "./run-as.js";
import { pollStatus } from "./server.js";
import { sqlPlugin } from "./sql.js";

/** Unlike a pane it is always shown, so it is what keeps the schema fresh. */
function Corner() {
  useFreshSchema();
  return authorizationIn(useTab().headers) ? "terrace dev, signed in" : "terrace dev";
}

startConsole();
pollStatus();
await startGraphiql({ plugins: [sqlPlugin, runAsPlugin], Corner });
