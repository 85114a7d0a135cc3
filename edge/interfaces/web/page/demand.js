// Demand-response events: their list, and the form that adds or changes one.

import { asWriter } from "./account.js";
import { write } from "./api.js";
import { form, input, number, numberOrNull, openDialog } from "./dialog.js";
import { byId, html, show, toast } from "./dom.js";
import { HOUR_MS, fromInput, toInput, when } from "./format.js";

const SOURCE = "page";
const ASKS = {
  import_limit_kw: "Import limit",
  export_limit_kw: "Export limit",
  import_price: "Import price",
  export_price: "Export price",
};

let latest;

const pathOf = ({ source, id }) => `demand-response/${encodeURIComponent(source)}/${encodeURIComponent(id)}`;
const unitOf = (key) => (key.endsWith("kw") ? "kW" : `${latest.currency}/kWh`);

export function showDemand(state) {
  latest = state;
  const now = Date.parse(state.time);
  const rows = state.demand_response.map((event) => {
    const coming = event.intervals.filter(({ end }) => Date.parse(end) > now);
    const [next] = coming.sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
    return { event, next: next ?? event.intervals[0], more: coming.length - 1, active: Date.parse(next?.start) <= now };
  });
  show(byId("demand"), rows, () => (rows.length ? rows.map(row) : [html("li", { class: "empty" }, "No event is set.")]));
}

function row({ event, next, more, active }) {
  const asked = Object.entries(ASKS).filter(([key]) => next[key] !== null);
  const period = `${when(next.start, latest.time)} to ${when(next.end, next.start)}`;
  const cancel = () => write(pathOf(event)).then(() => toast("The event is cancelled."), (error) => toast(error.message));
  return html(
    "li",
    {},
    html(
      "div",
      {},
      html("p", {}, asked.map(([key, label]) => `${label} ${next[key]} ${unitOf(key)}`).join(", ")),
      html(
        "p",
        { class: "quiet" },
        active && html("span", { class: "status warning" }, "Now "),
        `${period}${more > 0 ? `, and ${more} more` : ""} · from ${event.source}`,
      ),
    ),
    event.source === SOURCE && html("button", { onclick: () => asWriter(() => openEvent(event)) }, "Edit"),
    html("button", { onclick: () => asWriter(cancel) }, "Cancel"),
  );
}

function openEvent(event) {
  const now = Date.parse(latest.time);
  const { id = Date.now().toString(36), intervals: [given] = [{ start: now, end: now + HOUR_MS }] } = event ?? {};
  const time = (label, name) => input(label, name, { type: "datetime-local", value: toInput(given[name]), required: true, wide: true });
  const save = async (values) => {
    const asked = Object.keys(ASKS).map((key) => [key, numberOrNull(values[key])]);
    const interval = { start: fromInput(values.start), end: fromInput(values.end), ...Object.fromEntries(asked) };
    await write(pathOf({ source: SOURCE, id }), { intervals: [interval] });
    return "The event is set.";
  };
  const asks = Object.entries(ASKS).map(([key, label]) =>
    number(`${label}, ${unitOf(key)}`, key, { value: given[key], min: key.endsWith("kw") && 0 }),
  );
  const hint = "Give a limit, a price, or both. The plan prepares for it, and the guard keeps its limits.";
  const fields = [time("From", "start"), time("To", "end"), ...asks];
  return openDialog("Demand response", form({ name: "event", hint, fields, actions: [["Save", save]] }));
}

byId("add-event").onclick = () => asWriter(() => openEvent());
