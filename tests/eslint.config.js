// The lint rules for all JavaScript. Paths start at the top of the repository, where eslint is run.
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "data/", "**/.venv/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: ["web/**"], languageOptions: { sourceType: "script", globals: globals.browser } },
  { files: ["web/console/**"], languageOptions: { sourceType: "module" } },
  { files: ["tests/**"], languageOptions: { globals: globals.nodeBuiltin } },
  // These hand functions to the page to run.
  { files: ["tests/interop/browser/**"], languageOptions: { globals: globals.browser } },
];
