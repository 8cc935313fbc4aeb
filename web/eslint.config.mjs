import js from "@eslint/js";
import globals from "globals";

const markup = "Stored text must stay text, so the page never sets markup.";

export default [
  { ignores: ["vendor"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-syntax": [
        "error",
        { selector: "Identifier[name=/^(innerHTML|outerHTML|insertAdjacentHTML)$/]", message: markup },
        { selector: "TemplateElement[value.raw=/dangerouslySetInnerHTML/]", message: markup },
      ],
    },
  },
];
