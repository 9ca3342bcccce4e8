import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/node_modules/", "tests/clients/output/"] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...globals.node } } },
];
