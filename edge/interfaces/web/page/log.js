// The latest events, and for an admin the audit trail.

import { caller } from "./account.js";
import { get } from "./api.js";
import { byId, html, segments, toast } from "./dom.js";
import { when } from "./format.js";

const LEVELS = { warning: "warning", error: "critical" };

let path = "events";
let latest;

function audited({ time, caller, via, action, target, request, refusal }) {
  const what = [action.replace("_", " "), target, request ?? (refusal ? "" : "cleared")].filter(Boolean).join(" ");
  return { time, level: refusal && "warning", text: `${caller} (${via}): ${what}${refusal ? `. Refused: ${refusal}` : ""}` };
}

export async function loadLog(state) {
  latest = state;
  const asked = path;
  const entries = await get(`${asked}?last=60`);
  if (asked !== path) return;
  const rows = (path === "audit" ? entries.map(audited) : entries).map(({ time, level, text }) =>
    html("li", {}, html("time", { datetime: time }, when(time, state.time)), html("div", { class: LEVELS[level] }, text)),
  );
  byId("log").replaceChildren(...(rows.length ? rows : [html("li", { class: "empty" }, "Nothing yet.")]));
}

addEventListener("signed", () => {
  path = "events";
  segments(byId("logs"), caller?.right === "admin" ? ["Events", "Audit"] : [], (label) => {
    path = label.toLowerCase();
    loadLog(latest).catch((error) => toast(error.message));
  });
});
