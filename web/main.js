// Starts the page.

import { render } from "preact";
import { App } from "./app.js";
import { html } from "./html.js";
import { followDatabase } from "./live.js";
import { report } from "./source.js";

// The first look comes before any question, so that each answer has a state of the database to be compared with.
if (!report) await followDatabase();
const root = document.body.appendChild(document.createElement("div"));
root.id = "page";
render(html`<${App} />`, root);
