// For this folder, the pages' scripts and their benchmark. Run it from the repository's root.

import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { ignores: ["console/**"], languageOptions: { globals: globals.node } },
];
