// The page of `terrace serve` and of the library's router.
import { startConsole } from "./console.js";
import { startGraphiql } from "./graphiql.js";

startConsole();
await startGraphiql();
