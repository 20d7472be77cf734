// A stream's statistics against their limits, one panel each. It draws what report/series.py gives.
"use strict";

const DWARFED = 20; // a value this many times its limit flattens a linear scale
const MOST_DOTS = 150;

/** The limit at every point, from the [index, limit] pairs at which it changes. */
function limitAtEach(changes, length) {
  const limits = new Array(length);
  changes.forEach(([from, limit], i) => limits.fill(limit, from, changes[i + 1]?.[0]));
  return limits;
}

/** The indices in view and one beyond each edge, with null where the line is to break. */
function indicesInView({ x, breaks }, [from, to]) {
  const pauses = new Set(breaks);
  const indices = [];
  for (let i = 0; i < x.length; i++) {
    if ((x[i + 1] ?? x[i]) < from || (x[i - 1] ?? x[i]) > to) continue;
    if (pauses.has(i)) indices.push(null);
    indices.push(i);
  }
  return indices;
}

class Panel {
  constructor(series, statistic, indices, range) {
    const pick = (values) => indices.map((i) => (i == null ? null : values[i]));
    const signals = new Set(statistic.signals);
    this.name = statistic.name;
    this.centre = statistic.centre;
    const rules = (statistic.rules ?? []).map(([name, broken]) => [name, new Set(broken)]);
    this.broken = indices.map((i) => rules.filter(([, broken]) => broken.has(i)).map(([name]) => name));
    this.x = pick(series.x).map((x) => toAxis(series.axis, x));
    this.values = pick(statistic.values);
    this.outside = indices.map((i) => signals.has(i));
    // A limit holds across a pause, so the break takes the point before it.
    const held = indices.map((i, k) => i ?? indices[k - 1] ?? indices[k + 1]);
    this.limitX = held.map((i) => toAxis(series.axis, series.x[i]));
    [this.lower, this.upper] = [statistic.lower, statistic.upper].map((changes) => {
      const limits = limitAtEach(changes, series.x.length);
      return held.map((i) => limits[i]);
    });
    const seen = this.values.filter((_, k) => series.x[indices[k]] >= range[0] && series.x[indices[k]] <= range[1]);
    this.limits = extent([...this.lower, ...this.upper]);
    this.extent = extent([...seen, ...this.limits.filter(Number.isFinite)]);
    this.leastPositive = extent([...seen, this.limits[0]].filter((value) => value > 0))[0];
    const sorted = Float64Array.from(seen.filter((value) => value > 0)).sort();
    this.quantile = (share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0;
    this.loggable = this.extent[0] >= 0 && this.extent[1] > 0;
  }

  get dwarfed() {
    const [lowest, highest] = this.limits;
    return this.loggable && lowest > 0 && (this.extent[1] > DWARFED * lowest || (this.lower.some(Boolean) && highest > DWARFED * this.leastPositive));
  }

  /** Values near zero, where there is no limit to cross, must not squeeze the rest. */
  floor() {
    const room = this.lower.some(Boolean) ? 1e6 : 1e2;
    return Number.isFinite(this.limits[0]) ? Math.max(this.leastPositive, Math.min(this.limits[0] / room, this.quantile(0.25))) : this.leastPositive;
  }

  /** Nor must a rare glitch of a trillion times the limit. It is drawn at the top, and hovering tells its value. */
  ceiling() {
    return Math.min(this.extent[1], Math.max(1e4 * this.limits[1], 10 * this.quantile(0.99), this.floor()));
  }

  yAxis(log) {
    if (!log) return { type: "linear", range: padded(this.extent), nticks: 6 };
    return logScale(this.floor(), this.ceiling());
  }

  traces(yaxis, log) {
    const [floor, ceiling] = log ? [this.floor(), this.ceiling()] : [-Infinity, Infinity];
    const y = this.values.map((value) => (value === null ? null : Math.min(Math.max(value, floor), ceiling)));
    const common = { x: this.x, yaxis, type: "scatter", mode: "lines", hoverinfo: "skip" };
    const width = y.length > 1500 ? 1 : 1.4;
    const limit = (limits) => ({ ...common, x: this.limitX, y: limits, line: { color: colour("soft"), width: 1.2, dash: "5px,4px", shape: "hvh" } });
    const dots = (chosen, name, size) => ({ ...common, mode: "markers", cliponaxis: false, x: this.x.filter(chosen), y: y.filter(chosen), marker: { color: colour(name), size } });
    const few = y.length <= MOST_DOTS;
    const known = y.map((value) => value !== null);
    const fewSignals = this.outside.filter(Boolean).length <= MOST_DOTS / 3;
    const lonely = this.outside.filter((_, k) => alone(this.outside, k)).length;
    return [
      { ...common, y, line: { color: colour("line"), width }, hoverinfo: "x+text", text: y.map((_, k) => this.label(k)) },
      { ...common, y: y.map((value, k) => (this.outside[k] ? value : null)), line: { color: colour("alarm"), width } },
      dots((_, k) => !this.outside[k] && (few ? known[k] : alone(known, k)), "line", few ? 4.5 : 2.5),
      dots((_, k) => (few || fewSignals ? this.outside[k] : alone(this.outside, k)), "alarm", few || fewSignals ? 6 : lonely > MOST_DOTS / 3 ? 2.5 : 4.5),
      limit(this.lower),
      limit(this.upper),
      { ...limit(this.limitX.map(() => this.centre)), line: { color: colour("good"), width: 1 }, opacity: 0.6 },
      { ...dots((_, k) => this.broken[k].length > 0, "alarm", few ? 11 : 7), name: "rules", marker: { color: colour("alarm"), size: few ? 11 : 7, symbol: "circle-open" } },
    ];
  }

  label(k) {
    if (this.values[k] === null) return "";
    const known = [this.lower[k], this.upper[k]].filter((limit) => limit != null);
    const short = (value) => +value.toPrecision(Math.max(4, ...known.map((limit) => digitsApart(limit, this.values[k]))));
    const limits = known.map(short);
    const rules = this.broken[k].map((name) => `<br>${plotText(name)}`).join("");
    return `${plotText(this.name)} ${short(this.values[k])} (limit${limits.length > 1 ? "s" : ""} ${limits.join(", ")})${rules}`;
  }
}

class ControlChart {
  /** `onPick` is told the x of a click. */
  constructor(node, tools, onPick) {
    this.plot = element("div", { role: "img", "aria-label": "Control chart" });
    this.legend = element("div.legend");
    this.logButton = element("button", { onclick: () => this.useLog(!this.isLog) }, "Log scale");
    this.resetButton = element("button", { onclick: () => this.zoom(null) }, "Reset zoom");
    Object.assign(this, { onPick, range: null, log: null, mark: null, escalations: [] });
    fill(node, this.plot, this.legend);
    tools.append(this.resetButton, this.logButton);
    onThemeChange(() => this.series && this.draw());
  }

  /** A new `subject` forgets the zoom and the choice of scale. */
  show(series, subject) {
    if (subject !== this.subject) Object.assign(this, { subject, range: null, log: null });
    this.series = series;
    if (this.range && this.range[1] <= extent(series.x)[0]) this.range = null; // its rows have gone
    if (!document.querySelector(".dragcover")) this.draw();
  }

  zoom(range) {
    this.range = range;
    this.draw();
  }

  useLog(log) {
    this.log = log;
    this.draw();
  }

  draw() {
    const { series } = this;
    const [first, last] = extent(series.x);
    const margin = Math.max(series.step / 2, (last - first) / 200);
    const range = this.range ?? [first - margin, last + margin];
    const indices = indicesInView(series, range);
    const panels = series.statistics.map((statistic) => new Panel(series, statistic, indices, range));
    this.isLog = this.log ?? panels.some((panel) => panel.dwarfed);
    const each = [280, 170][panels.length - 1] ?? 115;
    const height = each * panels.length + 44;
    const title = series.axis === "time" ? undefined : axisTitle(series.axis);
    const layout = plotLayout({ height, shapes: [], annotations: [] });
    layout.xaxis = timeAxis(series.axis, range, { anchor: panels.length > 1 ? `y${panels.length}` : "y", title });
    const traces = panels.flatMap((panel, i) => {
      const domain = [1 - (i + 1) / panels.length, 1 - (i + 26 / each) / panels.length].map((edge) => Math.max(edge, 0));
      return this.addPanel(layout, panel, i ? i + 1 : "", domain, range);
    });
    this.plot.style.height = `${height}px`;
    Plotly.react(this.plot, traces, layout, PLOT_CONFIG);
    this.listen();
    this.logButton.setAttribute("aria-pressed", this.isLog);
    this.logButton.disabled = !panels.some((panel) => panel.loggable);
    this.resetButton.setAttribute("aria-disabled", !this.range); // a disabled or hidden button would lose the focus
    const marks = [panels[0].centre != null && "centre", "signal", panels[0].broken.some((rules) => rules.length) && "rule"];
    fill(this.legend, legendKeys(["limit", marks, "alarm", this.escalations.length > 0 && "escalated", ...["blind", "stopped"].filter((kind) => this.spans(kind).length), ...["fault", "ignored"].filter((kind) => this.labelled(kind).length)]));
  }

  addPanel(layout, panel, suffix, domain, range) {
    const { axis } = this.series;
    const log = this.log === null ? panel.dwarfed : this.log && panel.loggable;
    layout[`yaxis${suffix}`] = plotAxis({ domain, fixedrange: true, ticklabelstandoff: 4, ...panel.yAxis(log) });
    const bands = Object.entries({ alarm: "alarm-tint", blind: "idle", stopped: "stopped" }).map(([kind, tint]) => bandShape(axis, this.spans(kind), range, tint, domain));
    const strip = [domain[0], domain[0] + 5 / layout.height];
    bands.push(...Object.entries({ ignored: "soft", fault: "fourth" }).map(([kind, tint]) => bandShape(axis, this.labelled(kind), range, tint, strip)));
    layout.shapes.push(...present([bands, escalationShape(axis, this.escalations, range, domain)]));
    if (this.mark != null && this.mark >= range[0] && this.mark <= range[1]) {
      const x = toAxis(axis, this.mark);
      layout.shapes.push({ type: "line", x0: x, x1: x, y0: domain[0], y1: domain[1], yref: "paper", layer: "below", line: { color: colour("alarm"), width: 1 } });
    }
    const cut = panel.ceiling() < panel.extent[1] ? `, cut off: it peaks at ${figure(panel.extent[1])}` : "";
    const text = `<b>${plotText(panel.name)}</b>${log ? `  log scale${cut}` : ""}`;
    layout.annotations.push({ text, x: 0, y: domain[1], xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false, font: { color: colour("ink"), size: 12 } });
    return panel.traces(`y${suffix}`, log);
  }

  spans(kind) {
    return this.widened(this.series.bands.filter(([, , state]) => ({ alarm: "alarm", off: "stopped" }[state] ?? "blind") === kind));
  }

  labelled(kind) {
    return this.widened((this.series.labels ?? []).filter(([, , , isFault]) => isFault === (kind === "fault")));
  }

  widened(spans) {
    const half = this.series.step / 2;
    return spans.map(([from, to]) => [from - half, to + half]);
  }

  listen() {
    if (this.listening) return;
    this.listening = true;
    const number = (x) => (typeof x === "number" ? x : fromDate(x));
    this.plot.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) this.zoom(null);
      else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.zoom(this.plot.layout.xaxis.range.map(number));
    });
    this.plot.on("plotly_click", ({ points }) => this.onPick?.(number(points[0].x)));
  }
}
