// The figures of a fit report. It shows what report/fit.py gives.
"use strict";

const TONES = ["line", "second", "third", "fourth", "soft"];

/** Series named "t2" and "t2, fitted" belong together, and share a colour. Past the palette come even hues. */
function tones(series) {
  const families = [...new Set(series.map(({ name }) => name.split(",")[0]))];
  const tone = (i) => (!i || families.length <= TONES.length ? colour(TONES[i]) : `hsl(${(260 + (320 * i) / families.length) % 360}, 55%, ${i % 2 ? 42 : 58}%)`);
  return series.map(({ name }) => tone(families.indexOf(name.split(",")[0])));
}

function figureTrace({ name, style, x, y, labels }, color, axis) {
  const where = labels ? "%{text}" : axis ? "%{x}" : "%{x:.6~g}";
  const common = { x: x.map((at) => toAxis(axis, at)), y, name: plotText(name), text: labels?.map(plotText), hovertemplate: `${where}, %{y:.8~g}` };
  if (style === "faint") return { ...common, mode: "markers", marker: { color: colour("soft"), size: 2.5, opacity: 0.6 }, showlegend: false };
  if (style === "marks") {
    const marker = { color, size: 10, symbol: "x" };
    return { ...common, mode: labels?.length <= 12 ? "markers+text" : "markers", marker, textposition: "top center", cliponaxis: false };
  }
  if (style === "bars") return { ...common, type: "bar", marker: { color, opacity: 0.75 } };
  if (style === "points") return { ...common, mode: "markers", marker: { color, size: x.length > 300 ? 3 : x.length > 50 ? 4 : 5.5, opacity: 0.8 } };
  const line = { color, width: x.length > 300 ? 1 : 1.6, dash: style === "dashed" ? "5px,4px" : "solid", shape: style === "step" ? "hv" : "linear" };
  return { ...common, mode: "lines", line };
}

function figureAxis(label, log, values) {
  const [low, high] = extent(values.filter((value) => value > 0));
  const scale = log && high >= low && logScale(low, high);
  return plotAxis({ title: axisTitle(label), ticklabelstandoff: 3, ...scale });
}

/** A figure over the log has an `axis`, "time" or "row", on which the spans that were left out are shaded. */
function drawFigure(node, { axis, xLabel, yLabel, logX, logY, series }, leftOut) {
  const xs = series.flatMap((s) => s.x);
  const range = padded(extent(xs), 0.005);
  const byRow = axis === "row" && { title: axisTitle(xLabel) };
  const layout = plotLayout({
    xaxis: axis ? timeAxis(axis, range, byRow) : { ...figureAxis(xLabel, logX, xs), showgrid: false, showline: true },
    yaxis: figureAxis(yLabel, logY, series.flatMap((s) => s.y)),
    shapes: present([axis && bandShape(axis, leftOut, range, "stopped")]),
    hovermode: "closest",
    barmode: "overlay",
    showlegend: series.filter((s) => s.style !== "faint").length > 1,
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
  });
  Plotly.react(node, tones(series).map((tone, i) => figureTrace(series[i], tone, axis)), layout, PLOT_CONFIG);
}

async function drawFigures() {
  const nodes = document.querySelectorAll(".figure");
  const { figures, leftOut } = JSON.parse(byId("data").textContent);
  for (const [i, found] of figures.entries()) {
    drawFigure(nodes[i], found, leftOut);
    await new Promise((resume) => setTimeout(resume)); // with many modes there are many figures
  }
  document.body.dataset.ready = "";
}

drawFigures();
onThemeChange(drawFigures);
