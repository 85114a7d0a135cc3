// Builds elements. Text only ever becomes text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "tint") node.style.color = `var(--${value})`;
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves equal text alone, so that a selection survives the next update.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shownFor = new WeakMap();

// Rebuilds only when the data changed, so that focus and screen readers are not disturbed.
export function show(node, data, build) {
  const text = JSON.stringify(data);
  if (shownFor.get(node) !== text) node.replaceChildren(...build(data));
  shownFor.set(node, text);
}

export function segments(node, labels, choose) {
  const press = (chosen) => {
    for (const button of node.children) button.setAttribute("aria-pressed", button.textContent === chosen);
  };
  const onclick = ({ target }) => {
    press(target.textContent);
    choose(target.textContent);
  };
  node.replaceChildren(...labels.map((label) => html("button", { onclick }, label)));
  press(labels[0]);
}

let toastTimer;

export function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 3000 + 50 * text.length);
}

const GLYPHS = {
  solar: "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2v2m0 16v2M2 12h2m16 0h2M5 5l1.4 1.4M17.6 17.6 19 19M5 19l1.4-1.4M17.6 6.4 19 5",
  wind: "M3 9h11a3 3 0 1 0-3-3M3 13h15a3 3 0 1 1-3 3M3 17h6",
  battery: "M4 7h13a2 2 0 0 1 2 2v6a2 2 0 0 1-2 2H4a2 2 0 0 1-2-2V9a2 2 0 0 1 2-2M22 11v2M6 10v4m4-4v4",
  car: "M5 17H3v-5l3-6h12l3 6v5h-2M3 12h18M9 17h6M7 15a2 2 0 1 0 0 4 2 2 0 0 0 0-4m10 0a2 2 0 1 0 0 4 2 2 0 0 0 0-4",
  flexible: "M9 3v5m6-5v5M6 8h12v3a6 6 0 0 1-12 0zM12 17v4",
  generator: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M7 12q2.5-5 5 0t5 0",
  load: "M3 11l9-8 9 8M5 10v10h5v-6h4v6h5V10",
  grid: "M7 22l4-20h2l4 20M5 7h14M4 12h16M9 12l7 6M15 12l-7 6",
  alarm: "M12 3l10 17H2zM12 10v4m0 3v.01",
  key: "M8 11a5 5 0 1 0 0 10 5 5 0 0 0 0-10M12 12l9-9m-3 3 3 3m-6 0 2 2",
  theme: "M20 14A8 8 0 1 1 10 4a7 7 0 0 0 10 10",
  close: "M6 6l12 12M18 6 6 18",
};

export const glyph = (name, transform) => svg("path", { class: "glyph", d: GLYPHS[name], transform });

export const icon = (name) => svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, glyph(name));
