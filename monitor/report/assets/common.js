// What every page uses: building elements, wording numbers and times, and the plots' common style.
// Users' names reach a page only as text nodes, or through plotText.
"use strict";

const byId = (id) => document.getElementById(id);
const present = (children) => children.flat(Infinity).filter((c) => c || c === 0);

/** element("p.note", {title: "x", onclick: f}, "text", child): falsy children are left out. */
function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) node[name] = value;
      else if (value != null) node.setAttribute(name, value);
    }
  }
  node.append(...present(children));
  return node;
}

function fill(node, ...children) {
  node.replaceChildren(...present(children));
}

/** Changes only what differs, so that a text selection and a click under way survive a refresh. */
function patch(node, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  while (node.childNodes.length > fresh.length) node.lastChild.remove();
  fresh.forEach((child, i) => {
    const old = node.childNodes[i];
    if (!old) node.append(child);
    else if (child instanceof Element && old.cloneNode().isEqualNode(child.cloneNode())) patch(Object.assign(old, { onclick: child.onclick }), [...child.childNodes]);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

/** Runs `redraw`. If that replaces the element in focus, the one with the same `data-focus` takes over. */
function keepingFocus(redraw) {
  const key = document.activeElement?.dataset.focus;
  redraw();
  if (key === undefined || document.activeElement.dataset.focus === key) return;
  [...document.querySelectorAll("[data-focus]")].find((node) => node.dataset.focus === key)?.focus({ preventScroll: true });
}

/** A long list is one stop for Tab: its item in focus, or else the current or the first. Arrows move within it. */
function oneTabStop(items) {
  const inFocus = (item) => item === document.activeElement || item.dataset.focus === (document.activeElement?.dataset.focus ?? null);
  const stop = items.find(inFocus) ?? items.find((item) => item.getAttribute("aria-current") === "true") ?? items[0];
  for (const item of items) item.tabIndex = item === stop ? 0 : -1;
}

function moveByArrows(event) {
  const items = [...event.currentTarget.children];
  const at = items.indexOf(event.target);
  const next = items[{ ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: items.length - 1 }[event.key]];
  if (!next) return;
  event.preventDefault();
  next.focus();
  oneTabStop(items);
}

const bold = (text) => element("b", element("bdi", text));
const joined = (items, between = ", ") => items.map((item, i) => (i ? [between, item] : item));
const count = (n) => n.toLocaleString("en-US");
const plural = (n, word) => `${count(n)} ${word}${n === 1 ? "" : "s"}`;
const term = (name, ...value) => element("div", element("dt", name), element("dd", value));

function figure(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size >= 1e7 || size < 1e-4)) return value.toExponential(1).replace(".0e", "e").replace("e+", "e");
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

/** The significant digits with which two numbers differ by two digits. */
function digitsApart(a, b) {
  const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));
  return a === b ? 4 : Math.min(Math.max(4, magnitude(Math.max(Math.abs(a), Math.abs(b))) - magnitude(a - b) + 2), 15);
}

function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share > 0.999 && share < 1) return ">99.9%";
  return `${+(100 * share).toFixed(share < 0.1 || share > 0.99 ? 1 : 0)}%`;
}

// Times are in UTC until the viewer asks for their own zone. The browser remembers that, where it may.
const zone = { local: false, get name() { return this.local ? Intl.DateTimeFormat().resolvedOptions().timeZone : "UTC"; } };
const zoneOffset = (ms) => (zone.local ? -60000 * new Date(ms).getTimezoneOffset() : 0);
/** A date whose UTC fields are what a clock in the chosen zone shows. */
const inZone = (ms) => new Date(ms + zoneOffset(ms));

function offerLocalTime(redraw) {
  const use = (local) => {
    zone.local = local;
    byId("zone").setAttribute("aria-pressed", local);
    fill(byId("zone-name"), zone.name);
  };
  const storage = (action) => {
    try {
      return action(localStorage);
    } catch {
      return null; // the browser's settings forbid it
    }
  };
  use(storage((saved) => saved.getItem("spcmon.zone")) === "local");
  byId("zone").onclick = () => {
    use(!zone.local);
    storage((saved) => saved.setItem("spcmon.zone", zone.local ? "local" : "UTC"));
    redraw();
  };
}

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const clock = (ms) => inZone(ms).toISOString().slice(11, 19);

function day(ms) {
  const date = inZone(ms);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

const moment = (ms) => `${day(ms)}, ${clock(ms).replace(/:00$/, "")}`;
const place = (axis, x) => (axis === "time" ? moment(x) : `${axis} ${count(x)}`);

function duration(seconds) {
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  if (days) return `${count(days)} d${hours ? ` ${hours} h` : ""}`;
  if (hours) return `${hours} h${minutes ? ` ${minutes} min` : ""}`;
  return minutes ? `${minutes} min` : `${seconds < 1 ? figure(seconds, 1) : Math.round(seconds)} s`;
}

/** A bar with spans of [from, to, class], on a scale of 0 to 1. */
function meter(spans, kind = "") {
  const marks = spans.map(([from, to, name]) => {
    const mark = element("i", { class: name });
    mark.style.left = `min(${100 * from}%, 100% - 2px)`;
    mark.style.width = `${100 * (to - from)}%`;
    return mark;
  });
  return element(`span.meter${kind}`, marks);
}

const LEGEND = { actual: "Actual", expected: "Expected, with its band", centre: "Centre", rule: "Run rule broken", limit: "Limit", signal: "Signal", alarm: "In alarm", strip: "In alarm", blind: "Not scored", normal: "Normal range", escalated: "Escalated", stopped: "Off", fault: "Labelled fault", ignored: "Not judged" };
const legendKeys = (names) => present(names).map((name) => element("span", element(`i.${name}`), LEGEND[name]));

// Plots

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const onThemeChange = (redraw) => matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

/** Plotly reads labels as HTML, and two dollar signs as a formula. */
const plotText = (text) => text.replace(/[&<>$%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** Plotly shifts a number on a date axis into the browser's zone, and leaves text alone. */
const toAxis = (axis, x) => (axis === "time" && x != null ? inZone(x).toISOString().slice(0, -1) : x);

/** The way back: plotly leaves off the parts of a date that are zero. */
function fromDate(text) {
  const shown = Date.parse(`${text.replace(" ", "T")}${"T00:00".slice(text.length - 10)}Z`);
  return shown - zoneOffset(shown - zoneOffset(shown));
}

const PLOT_CONFIG = { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false };

function plotLayout(extra) {
  return {
    margin: { l: 8, r: 8, t: 6, b: 8 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("soft") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("soft"), font: { color: colour("ink") } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll the page
    ...extra,
  };
}

function plotAxis(extra) {
  const rule = colour("rule");
  return { gridcolor: rule, linecolor: rule, zeroline: false, automargin: true, exponentformat: "e", minexponent: 5, separatethousands: true, ...extra };
}

/** A log axis from `low` to `high`, with round numbers in plain digits for ticks. */
function logScale(low, high) {
  const range = padded([low, high].map(Math.log10));
  const decades = range[1] - range[0];
  if (decades < 0.8) return { type: "log", range, tickmode: "auto", nticks: 4 };
  const every = Math.ceil(decades / 5);
  const leading = decades < 1.6 ? [1, 2, 5] : decades < 2.4 ? [1, 3] : [1];
  const tickvals = [];
  for (let power = every * Math.floor(range[0] / every); power <= range[1]; power += every) {
    tickvals.push(...leading.map((digit) => Number(`${digit}e${power}`)));
  }
  return { type: "log", range, tickmode: "array", tickvals, ticktext: tickvals.map((tick) => figure(tick)) };
}

const axisTitle = (text) => ({ text: plotText(text), standoff: 8, font: { size: 12 } });

/** Whether an item is set while neither neighbour is: a line would not show it. */
const alone = (flags, k) => flags[k] && !flags[k - 1] && !flags[k + 1];

function timeAxis(axis, range, extra) {
  const timed = { type: "date", hoverformat: "%-d %b %Y, %H:%M:%S" };
  const counted = { type: "linear", exponentformat: "none", hoverformat: ",d", ...(range[1] - range[0] < 12 && { dtick: 1 }) };
  const shown = range.map((x) => toAxis(axis, x));
  return plotAxis({ ...(axis === "time" ? timed : counted), range: shown, showgrid: false, showline: true, ticks: "outside", tickcolor: colour("rule"), tickangle: 0, ...extra });
}

/** One shape for any number of [from, to] spans, since plotly is slow with many shapes. */
function bandShape(axis, spans, range, tint, [bottom, top] = [0, 1]) {
  const at = (x) => String(toAxis(axis, Math.min(Math.max(x, range[0]), range[1]))).replace("T", "_");
  const visible = spans.filter(([from, to]) => to >= range[0] && from <= range[1]);
  const path = visible.map(([a, b]) => `M${at(a)},${bottom}L${at(a)},${top}L${at(b)},${top}L${at(b)},${bottom}Z`).join("");
  // An outline keeps a brief span visible, but hundreds of them would paint the whole panel.
  const line = { color: colour(tint), width: visible.length > 100 ? 0 : 1 };
  const style = { fillcolor: colour(tint), fillrule: "nonzero", line };
  return path && { type: "path", path, xref: "x", yref: "paper", layer: "below", ...style };
}

/** A dotted upright line at each of the places. */
function escalationShape(axis, places, range, domain) {
  const shape = bandShape(axis, places.map((x) => [x, x]), range, "alarm", domain);
  return shape && { ...shape, path: shape.path.replace(/(M[^L]*L[^L]*)[^Z]*Z/g, "$1"), line: { color: colour("alarm"), width: 1.5, dash: "2px,3px" } };
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

function padded([low, high], share = 0.07) {
  if (low > high) return [0, 1];
  const pad = share * (high - low || Math.abs(high) || 1);
  return [low - pad, high + pad];
}
