import { createRequire } from "node:module";

// scripts/lint-guests.sh installs the tools there.
const require = createRequire(new URL("target/lint/", import.meta.url));
const js = require("@eslint/js");
const globals = require("globals");

export default [
  { ignores: ["target/", "**/.txhost/", "**/sdk/", "**/node_modules/"] },
  js.configs.recommended,
  {
    // A guest has the web's APIs, and none of Node's.
    languageOptions: { globals: globals["shared-node-browser"] },
    rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" },
  },
  {
    files: ["**/*.mjs", "**/tests/**", "**/testing.js"],
    ignores: ["tests/sdks/**"],
    languageOptions: { globals: globals.node },
  },
  { files: ["host/src/inspector/page/*.js"], languageOptions: { globals: globals.browser } },
];
