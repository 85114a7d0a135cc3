// Dialogs made of small forms.

import { html, icon, toast } from "./dom.js";

// Resolves once it is closed.
export function openDialog(title, ...forms) {
  const close = html("button", { class: "round", "aria-label": "Close", onclick: () => dialog.close() }, icon("close"));
  const dialog = html("dialog", { "aria-label": title }, html("header", {}, html("h2", {}, title), close), ...forms);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

export function input(label, name, { wide, ...attributes }) {
  return html("label", { class: wide && "wide" }, label, html("input", { name, ...attributes }));
}

export const number = (label, name, attributes) => input(label, name, { type: "number", step: "any", ...attributes });

export function choice(label, name, options, chosen) {
  const entries = options.map(([value, text]) => html("option", { value, selected: value === chosen }, text));
  return html("label", {}, label, html("select", { name }, entries));
}

export const numberOrNull = (text) => (text === "" ? null : Number(text));

// Each action is a label and a function of the values, which returns what to tell. The last one submits.
export function form({ name, title, hint, fields = [], actions }) {
  const problem = html("p", { class: "error", role: "alert" });
  const run = async (act) => {
    for (const button of buttons) button.disabled = true;
    try {
      toast(await act(Object.fromEntries(new FormData(node))));
      node.closest("dialog").close();
    } catch (error) {
      problem.textContent = error.message;
    }
    for (const button of buttons) button.disabled = false;
  };
  const others = actions.filter(Boolean);
  const [label, submit] = others.pop();
  const buttons = [
    ...others.map(([text, act]) => html("button", { type: "button", onclick: () => run(act) }, text)),
    html("button", { class: "primary" }, label),
  ];
  const onsubmit = (event) => {
    event.preventDefault();
    run(submit);
  };
  const head = html("div", {}, title && html("h3", {}, title), html("p", { class: "quiet" }, hint));
  const node = html("form", { name, onsubmit }, head, fields, problem, html("div", { class: "actions" }, buttons));
  return node;
}
