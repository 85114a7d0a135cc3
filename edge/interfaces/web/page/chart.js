// Panels over one time axis, with a cursor that reads them all. Areas stack, upward and downward apart.

import { html, svg } from "./dom.js";
import { DAY_MS, HOUR_MS, clock, date, fixed, fromWall, wall, weekday } from "./format.js";

const [LEFT, RIGHT, HEADING, AXIS, TIP_WIDTH] = [38, 6, 30, 20, 200];
const TICK_HOURS = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 720, 1440, 2160, 2880];

export class Chart {
  constructor(node, label) {
    Object.assign(this, { node, label, data: "", width: 0, cursor: null });
    new ResizeObserver(() => node.clientWidth !== this.width && this.show(this.data)).observe(node);
  }

  // Takes { times, stepMs, start, end, panels }, or a text that says why there is nothing.
  show(data) {
    Object.assign(this, { data, width: this.node.clientWidth });
    if (typeof data === "string" || !this.width) {
      this.node.replaceChildren(html("p", { class: "empty" }, typeof data === "string" && data));
      return;
    }
    this.panels = data.panels.filter(({ series }) => series.length);
    const parts = [];
    let bottom = 0;
    for (const panel of this.panels) {
      parts.push(...this.drawPanel(panel, bottom + HEADING));
      bottom += HEADING + panel.height;
    }
    this.line = svg("line", { class: "cursor", y1: HEADING, y2: bottom });
    this.tip = html("div", { class: "tip" });
    const point = (event) => this.read(this.stepNear(event.clientX - this.node.getBoundingClientRect().left));
    const plot = svg(
      "svg",
      { width: this.width, height: bottom + AXIS, role: "img", "aria-label": this.label, tabindex: 0 },
      this.drawTimes(bottom),
      parts,
      this.line,
    );
    Object.assign(plot, {
      onpointermove: point,
      onpointerdown: point,
      onpointerleave: (event) => event.pointerType === "mouse" && this.read(null),
      onpointercancel: () => this.read(null),
      onblur: () => this.read(null),
      onkeydown: ({ key }) => {
        const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
        if (move) this.read(Math.min(Math.max((this.cursor ?? -1) + move, 0), data.times.length - 1));
      },
    });
    const listed = this.panels.flatMap((panel) => (panel.unlisted ? [] : panel.series));
    const hadFocus = this.node.contains(document.activeElement);
    this.node.replaceChildren(plot, html("div", { class: "legend" }, listed.map(keyed)), this.tip);
    if (hadFocus) plot.focus({ preventScroll: true });
    this.read(this.cursor < data.times.length ? this.cursor : null);
  }

  x(time) {
    const { start, end } = this.data;
    const share = Math.min(Math.max((time - start) / (end - start), 0), 1);
    return Number((LEFT + share * (this.width - LEFT - RIGHT)).toFixed(1));
  }

  stepNear(x) {
    const distances = this.data.times.map((time) => Math.abs(this.x(time + this.data.stepMs / 2) - x));
    return distances.indexOf(Math.min(...distances));
  }

  read(step) {
    this.cursor = step;
    this.tip.hidden = step === null;
    this.line.setAttribute("visibility", step === null ? "hidden" : "visible");
    if (step === null) return;
    const time = this.data.times[step];
    const x = this.x(time + this.data.stepMs / 2);
    for (const end of ["x1", "x2"]) this.line.setAttribute(end, x);
    const rows = this.panels.flatMap(({ series, unit, digits }) =>
      series
        .filter(({ values }) => values[step] !== null)
        .map((each) => html("p", {}, keyed(each), `${fixed(each.values[step], digits)} ${unit}`)),
    );
    this.tip.replaceChildren(html("b", {}, `${weekday(time)} ${date(time)}, ${clock(time)}`), ...rows);
    const left = x > this.width / 2 ? x - TIP_WIDTH - 12 : x + 12;
    this.tip.style.left = `${Math.min(Math.max(left, 0), this.width - TIP_WIDTH)}px`;
  }

  drawTimes(bottom) {
    const { start, end } = this.data;
    const fitting = (hours) => ((this.width - LEFT) * hours * HOUR_MS) / (end - start) >= 56;
    const everyMs = (TICK_HOURS.find(fitting) ?? TICK_HOURS.at(-1)) * HOUR_MS;
    const parts = [];
    for (let shown = Math.ceil(wall(start) / everyMs) * everyMs; fromWall(shown) < end; shown += everyMs) {
      const time = fromWall(shown);
      const x = this.x(time);
      const text = shown % DAY_MS ? clock(time) : date(time);
      if (x > this.width - 18) break;
      parts.push(svg("line", { class: "rule", x1: x, x2: x, y1: bottom, y2: bottom + 4 }));
      parts.push(svg("text", { x, y: bottom + 16, "text-anchor": "middle" }, text));
    }
    return parts;
  }

  drawPanel(panel, top) {
    const layers = stacked(panel.series);
    const values = layers.flatMap((layer) => layer.upper.filter((value) => value !== null));
    const range = [Math.min(0, ...values), Math.max(0, ...values)];
    const ticks = panel.ticks ?? roundTicks(...range, panel.height / 28);
    const [lowest, highest] = panel.ticks ? [0, ticks.at(-1)] : [range[0], range[1] || ticks.at(-1)];
    const y = (value) => Number((top + (panel.height * (highest - value)) / (highest - lowest || 1)).toFixed(1));
    return [
      svg("text", { class: "heading", y: top - 10 }, `${panel.title}, ${panel.unit}`),
      panel.note && svg("text", { x: this.width - RIGHT, y: top - 10, "text-anchor": "end" }, panel.note),
      ...ticks.flatMap((tick) => [
        svg("line", { class: tick ? "rule" : "zero", x1: LEFT, x2: this.width - RIGHT, y1: y(tick), y2: y(tick) }),
        svg("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, `${tick}`.replace("-", "−")),
      ]),
      ...layers.map((layer) => svg("path", { class: layer.shape, tint: layer.tint, d: this.outline(layer, y) })),
    ];
  }

  outline({ upper, lower, joinAt }, y) {
    const { times, stepMs } = this.data;
    const corners = (values, step) =>
      (joinAt ? [joinAt] : [0, 1]).map((share) => `${this.x(times[step] + share * stepMs)} ${y(values[step])}`);
    const edge = (values, run) => run.flatMap((step) => corners(values, step));
    return unbrokenRuns(times, stepMs, upper)
      .map((run) => `M${[...edge(upper, run), ...(lower ? edge(lower, run).reverse() : [])].join("L")}`)
      .join("");
  }
}

const keyed = ({ label, tint, shape }) => html("span", {}, html("i", { class: `key ${shape}`, tint }), label);

function stacked(series) {
  const reached = [[], []];
  return series.flatMap((each) => {
    if (each.shape !== "area") return [{ ...each, upper: each.values }];
    return [Math.max, Math.min].map((part, side) => {
      const lower = each.values.map((_, step) => reached[side][step] ?? 0);
      reached[side] = lower.map((base, step) => base + part(each.values[step] ?? 0, 0));
      return { ...each, lower, upper: reached[side] };
    });
  });
}

// A gap in the data is a gap in the drawing.
function unbrokenRuns(times, stepMs, values) {
  const runs = [];
  values.forEach((value, step) => {
    if (value === null) return;
    if (step && values[step - 1] !== null && times[step] - times[step - 1] <= stepMs) runs.at(-1).push(step);
    else runs.push([step]);
  });
  return runs;
}

function roundTicks(lowest, highest, most) {
  if (highest - lowest < 1e-6) return [0, 1];
  const rough = (highest - lowest) / most;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const every = decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.8 * rough);
  const first = Math.ceil(lowest / every);
  const count = Math.floor(highest / every) - first + 1;
  return Array.from({ length: count }, (_, index) => Number(((first + index) * every).toPrecision(6)));
}
