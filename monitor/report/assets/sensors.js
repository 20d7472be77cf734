// The sensors that an alarm names: actual against expected, in words and as plots.
// It draws what report/causes.py gives.
"use strict";

/** The few sensors that stand out: each has at least a third of the leader's share. */
const standingOut = (contributors) => contributors.slice(0, 3).filter((c) => c.share >= contributors[0].share / 3);
const withValues = (c) => [bold(c.sensor), ` (${c.direction}${c.values ? `: ${c.values}` : ""})`];
const leaders = (contributors) => joined(standingOut(contributors).map(withValues));
const sensorList = (contributors) => contributors.map((c) => `${c.sensor} ${c.direction}`).join(", ");

/** A sudden change is measured in multiples of its limit, and has no panel of its own. */
function statisticStory({ statistic, rule, value, limit }) {
  if (rule) return `a run rule was broken: ${rule}`;
  if (value == null || limit == null) return `${statistic} was beyond its limit`;
  if (statistic === "Sudden change") return `a sudden change was ${figure(value, 3)} times its limit`;
  const digits = digitsApart(value, limit);
  return `${statistic} was ${figure(value, digits)}, ${value < limit ? "below" : "above"} its limit of ${figure(limit, digits)}`;
}

/** Why a page came: its sensors, or its statistic where it names none. */
const causeStory = (cause) => (cause.contributors.length ? leaders(cause.contributors) : statisticStory(cause));

function explanation({ explainedBy, contributors }) {
  if (explainedBy?.length === 1) return [" Correcting ", bold(explainedBy[0]), " alone explains it: check that instrument first."];
  if (explainedBy?.length) return [" Correcting ", joined(explainedBy.slice(0, -1).map(bold)), " and ", bold(explainedBy.at(-1)), " explains it."];
  return explainedBy && contributors.length > 0 && " No few sensors explain it, so the process itself may have changed.";
}

function readingBox(name, verdict, ...words) {
  const header = element("header", element("h3", element("bdi", name)), element("span", verdict));
  return element("div.reading", header, element("small", words), element("div", { role: "img", "aria-label": `Readings of ${name}` }));
}

const sideText = ({ direction }) => `${direction === "high" ? "▲" : "▼"} ${direction}`;
const hasExpected = (sensor) => sensor.expected?.some((value) => value !== null);

function readingKeys(sensors, escalated) {
  const expected = sensors.some(hasExpected);
  const normal = sensors.some((sensor) => sensor.normal && !hasExpected(sensor));
  return legendKeys([expected && ["actual", "expected"], normal && "normal", "strip", escalated && "escalated"]);
}

/** The band is drawn as closed shapes, one for each unbroken run, so that a gap stays a gap. */
function expectedTraces(x, { expected, margin }, common) {
  const outline = { x: [], y: [] };
  for (let from = 0, to = 0; from < x.length; from = ++to) {
    while (expected[to] != null && margin[to] != null) to++;
    const run = Array.from({ length: to - from }, (_, i) => from + i);
    if (!run.length) continue;
    const back = [...run].reverse();
    outline.x.push(...[...run, ...back].map((k) => x[k]), null);
    outline.y.push(...run.map((k) => expected[k] + margin[k]), ...back.map((k) => expected[k] - margin[k]), null);
  }
  return [
    { ...common, ...outline, fill: "toself", fillcolor: colour("band"), line: { width: 0 }, hoverinfo: "skip" },
    { ...common, x, y: expected, name: "expected", line: { color: colour("good"), width: 1 }, hovertemplate: "expected %{y:.7~g}<extra></extra>" },
  ];
}

function readingTraces(x, sensors, common) {
  return sensors.flatMap((sensor, i) => {
    const tone = colour(sensors.length > 1 && i !== 1 ? "soft" : "line");
    const known = sensor.values.map((value) => value !== null);
    const size = known.map((_, k) => (x.length <= 30 || alone(known, k) ? 3.5 : 0));
    const hovertemplate = `${sensors.length > 1 ? plotText(sensor.name) : "reads"} %{y:.7~g}<extra></extra>`;
    const style = { line: { color: tone, width: x.length > 200 ? 1 : 1.4 }, marker: { size, opacity: 1, line: { width: 0 } } };
    const actual = { ...common, ...style, x, y: sensor.values, name: "actual", mode: size.some(Boolean) ? "lines+markers" : "lines", hovertemplate };
    return [...(hasExpected(sensor) ? expectedTraces(x, sensor, common) : []), actual];
  });
}

function readingScale(sensors, normal, log) {
  const edges = (sensor) => (hasExpected(sensor) ? sensor.expected.flatMap((value, k) => (value === null ? [] : [value - sensor.margin[k], value + sensor.margin[k]])) : []);
  const values = extent([...sensors.flatMap((sensor) => [...sensor.values, ...edges(sensor)]), ...normal]);
  return log && values[0] > 0 && values[1] > DWARFED * values[0] ? logScale(...values) : { range: padded(values, 0.1), nticks: 5 };
}

/**
 * One sensor, or a subgroup's three values, on one scale. Each of the `parts` is a stretch of rows,
 * {axis, step, x, sensors, title}, and they stand side by side. `until` is null while the alarm stands.
 */
function drawReadings(node, parts, { raised, until, escalations }) {
  const all = parts.flatMap((part) => part.sensors);
  const [low, centre, high] = (!all.some(hasExpected) && all[0].normal) || [];
  const layout = plotLayout({ shapes: [], annotations: [], ...(parts.length > 1 && { dragmode: false }) });
  layout.yaxis = plotAxis({ ticklabelstandoff: 4, ...readingScale(all, [low, high], parts[0].sensors.length > 1) });
  Object.assign(layout.margin, { l: 46, t: parts.length > 1 ? 18 : 6 });
  if (low != null && high != null) {
    const across = { xref: "paper", x0: 0, x1: 1, layer: "below" };
    layout.shapes.push({ ...across, type: "rect", y0: low, y1: high, fillcolor: colour("good-tint"), line: { color: colour("good-tint"), width: 1 } });
    layout.shapes.push({ ...across, type: "line", y0: centre, y1: centre, opacity: 0.4, line: { color: colour("good"), width: 1 } });
  }
  const traces = parts.flatMap(({ axis, step, x, sensors, title }, i) => {
    const [first, last] = extent(x);
    const range = [first - step / 2, last + step / 2];
    const suffix = i ? i + 1 : "";
    const domain = [i / parts.length + (i ? 0.015 : 0), (i + 1) / parts.length - (i < parts.length - 1 ? 0.015 : 0)];
    const nticks = Math.max(2, Math.floor(node.clientWidth / parts.length / 80));
    layout[`xaxis${suffix}`] = timeAxis(axis, range, { domain, anchor: "y", nticks });
    if (parts.length > 1) layout.annotations.push({ text: title, x: domain[0], y: 1, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false });
    const onset = escalationShape(axis, [raised], range);
    const marks = raised != null && [
      bandShape(axis, [[raised, Math.max(until ?? range[1], raised + step / 2)]], range, "alarm", [0.985, 1]),
      onset && { ...onset, line: { color: colour("alarm"), width: 1 } },
      escalationShape(axis, escalations, range),
    ];
    layout.shapes.push(...present([marks]).map((shape) => ({ ...shape, xref: `x${suffix}` })));
    return readingTraces(x.map((at) => toAxis(axis, at)), sensors, { xaxis: `x${suffix}`, mode: "lines" });
  });
  Plotly.react(node, traces, layout, { ...PLOT_CONFIG, doubleClick: "reset" });
}

const purgePlots = (node) => node.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
