// The replay report. It shows what report/replay_data.py gives.
"use strict";

const { totals, labels, blindSensor, streams, alarms, sensors: isSensorChart } = JSON.parse(byId("data").textContent);
const several = totals.streams > 1;
const MOST_ROWS = 200;
const ORDERS = { "In order": (a, b) => a.number - b.number, "Most severe first": (a, b) => b.weight - a.weight || a.number - b.number };

const view = { stream: 0, alarm: null, fault: null, listed: null, order: alarms.length > 12 ? "Most severe first" : "In order" };
const mostSevere = (some) => [...some].sort(ORDERS["Most severe first"])[0];
const alarmsOf = (stream) => alarms.filter((alarm) => alarm.stream === stream);

const zoomButton = element("button", { onclick: zoomToAlarm }, "Zoom to alarm");
byId("tools").append(zoomButton);
const chart = new ControlChart(byId("plot"), byId("tools"), pickAt);

function verdict() {
  const scored = totals.observations - totals.unscored;
  if (!scored) return ["warn", "Nothing was scored", totals.observations ? "No observation could be judged, so this log says nothing about the process." : "The log gave no observations."];
  if (!totals.alarms) {
    const signals = totals.signals ? `${plural(totals.signals, "signal")} did not last long enough to raise one.` : "Every statistic stayed within its limits.";
    const byDesign = ["learning", "settling", "off"].reduce((sum, why) => sum + (totals.reasons[why] ?? 0), 0);
    const blind = totals.unscored - byDesign > (totals.observations - byDesign) / 10;
    if (blind) return ["warn", `No alarm, but ${percent(totals.unscored / totals.observations)} of the log was not scored`, signals];
    return blindSensor ? ["warn", faultHeadline(), `A fault that only such a sensor would show could raise no alarm. ${signals}`] : ["good", "No alarm", signals];
  }
  return ["alarm", ...alarmVerdict(mostSevere(alarms))];
}

function faultHeadline() {
  const { sensor, condition, stream, length } = blindSensor;
  const state = { dead: "gave no value", frozen: "was frozen" }[condition];
  const more = totals.blindSensors > 1 ? `, and ${plural(totals.blindSensors - 1, "more sensor")} failed` : "";
  return ["No alarm, but ", element("bdi", sensor), several && [" of ", element("bdi", stream)], ` ${state}`, length && ` for ${plural(length, "observation")}`, more].filter(Boolean);
}

/** A fault often comes and goes before it stays: these are the alarms close on the heels of one another. */
function spellAround(main) {
  const own = alarmsOf(main.stream);
  const near = Math.max(5 * streams[main.stream].step, (main.end - main.raised) / 10);
  let [from, to] = [own.indexOf(main), own.indexOf(main)];
  while (from > 0 && own[from].raised - own[from - 1].end <= near) from--;
  while (own[to + 1] && own[to + 1].raised - own[to].end <= near) to++;
  return to - from >= 2 && own.length === streams[main.stream].alarms ? own.slice(from, to + 1) : [main];
}

function alarmVerdict(main) {
  const { axis, name } = streams[main.stream];
  const spell = spellAround(main);
  const [first, start] = [alarms[0], place(axis, spell[0].raised)];
  const all = `${count(totals.alarms)} alarms${several ? ` on ${count(totals.streamsInAlarm)} of ${count(totals.streams)} streams` : ""}`;
  let headline = spell.length > 1 ? `${all}; a run of ${count(spell.length)} began at ${start}` : `${all}; the most severe began at ${start}`;
  if (spell.length === totals.alarms) headline = spell.length > 1 ? `${all}, from ${start}` : `One alarm, raised at ${start}`;
  const subject = spell.length > 1 ? `The most severe, from ${place(axis, main.raised)},` : "It";
  const cause = [main.contributors.length ? "was led by " : "came when ", causeStory(main)];
  const lasted = main.open ? `ran for ${alarmLength(main, axis)}, to the end of the log` : `lasted ${alarmLength(main, axis)}`;
  const later = main.escalations.flatMap((e) => standingOut(e.contributors).map((c) => c.sensor));
  const earlier = first !== spell[0] && ` The very first alarm came at ${place(streams[first.stream].axis, first.raised)}.`;
  return [headline, [`${subject} `, cause, several && [" on ", bold(name)], `, and ${lasted}.`, later.length > 0 && [" It escalated with ", joined([...new Set(later)].slice(0, 3).map(bold)), "."], earlier]];
}

const tile = (name, value, below) => term(name, value, element("small", below));

function showSummary() {
  const [tone, headline, detail] = verdict();
  byId("verdict").classList.add(tone);
  fill(byId("verdict"), element("h1", headline), element("p", detail));
  const share = (n) => percent(n / (totals.observations || 1));
  const period = totals.period ? [...new Set(totals.period.map(day))].join(" to ") : "The log has no times";
  const { off = 0, ...others } = totals.reasons;
  const reasons = Object.entries(others).map(([why, n]) => `${why}: ${count(n)}`);
  fill(
    byId("tiles"),
    tile("Observations", count(totals.observations), period),
    tile("Signals", share(totals.signals), `${count(totals.signals)} outside a limit`),
    tile("In alarm", share(totals.inAlarm), `${count(totals.inAlarm)}, in ${plural(totals.alarms, "alarm")}${totals.escalations ? ` with ${plural(totals.escalations, "escalation")}` : ""}`),
    tile("Not scored", share(totals.unscored - off), reasons.join("; ") || "None"),
    off > 0 && tile("Off", share(off), `${count(off)} while stopped`),
  );
}

/** A table whose rows can be picked. A column is [heading, cell of an item, class]. */
function pickList(node, columns, items, pick) {
  const row = (item) => {
    const onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      pick(item);
    };
    const cells = columns.map(([, cell, name]) => element("td", { class: name }, cell(item)));
    return Object.assign(element("tr", { tabindex: 0, onclick: () => pick(item), onkeydown }, cells), { item });
  };
  const head = element("tr", columns.map(([heading, , name]) => element("th", { class: name }, heading)));
  fill(node, element("table", element("thead", head), element("tbody", { onkeydown: moveByArrows }, items.map(row))));
}

function markPicked() {
  for (const body of document.querySelectorAll("tbody")) {
    const rows = [...body.children];
    for (const row of rows) row.setAttribute("aria-current", [view.alarm, view.fault, streams[view.stream]].includes(row.item));
    oneTabStop(rows);
  }
}

/** Where the stream was in alarm or unscored, over the whole log's period. */
function timeline(stream) {
  const [from, to] = stream.axis === "time" ? totals.period : extent(stream.x);
  const at = (x) => (x - from) / (to - from || 1);
  const longest = stream.bands.filter((band) => band[2] !== "off").sort((a, b) => b[1] - b[0] - (a[1] - a[0])).slice(0, 60);
  return meter(longest.map(([a, b, state]) => [at(a), at(b), state === "alarm" ? "alarm" : "blind"]), ".timeline");
}

function showStreams() {
  const text = byId("find").value.trim().toLowerCase();
  const matches = streams.filter((stream) => stream.name.toLowerCase().includes(text));
  const columns = [
    ["Stream", (s) => s.name],
    ["When", timeline, "when"],
    ["Alarms", (s) => count(s.alarms), "n"],
    ["In alarm", (s) => percent(s.inAlarm / s.observations), "n"],
    ["Not scored", (s) => percent((s.unscored - s.off) / s.observations), "n minor"],
    ["Observations", (s) => count(s.observations), "n minor"],
  ];
  pickList(byId("stream-table"), columns, matches.slice(0, MOST_ROWS), (stream) => go(streams.indexOf(stream), mostSevere(alarmsOf(streams.indexOf(stream)))));
  const notes = [
    !matches.length && "No stream matches.",
    matches.length > MOST_ROWS && `The first ${MOST_ROWS} of ${count(matches.length)} are listed; filter to find another.`,
    streams.length < totals.streams && `This report holds the worst ${count(streams.length)} of ${count(totals.streams)} streams.`,
  ];
  fill(byId("stream-note"), present(notes).join(" "));
  markPicked();
}

function showAlarms() {
  const stream = streams[view.stream];
  view.listed = stream;
  const own = alarmsOf(view.stream).sort(ORDERS[view.order]);
  const columns = [
    ["No.", (a) => count(a.number), "n minor"],
    ["Raised", (a) => place(stream.axis, a.raised) + (a.subgroup ? ` · ${a.subgroup}` : "")],
    ["Lasted", (a) => alarmLength(a, stream.axis) + (a.open ? ", to the end" : "")],
    ...(totals.escalations ? [["Escalations", (a) => count(a.escalationCount), "n minor"]] : []),
    isSensorChart ? ["Leading sensors", (a) => sensorList(a.contributors.slice(0, 3))] : ["Signal", (a) => a.rule ?? (a.value < a.limit ? "below" : "above")],
    ["Statistic", (a) => a.statistic, "minor"],
    ["Furthest", (a) => a.peak > 1 && !a.rule && `limit ${a.value < a.limit ? "÷" : "×"} ${figure(a.peak, 3)}`, "n minor"],
  ];
  pickList(byId("alarm-table"), columns, own, (alarm) => {
    go(view.stream, alarm);
    byId("alarm").scrollIntoView({ block: "start" });
  });
  const sort = (order) => element("button", { "data-focus": order, "aria-pressed": order === view.order, onclick: () => ((view.order = order), keepingFocus(showAlarms)) }, order);
  fill(byId("order"), own.length > 1 && Object.keys(ORDERS).map(sort));
  fill(byId("alarms-title"), "Alarms", several && element("small", stream.name));
  const cut = `${count(own.length)} of ${count(stream.alarms)} alarms are listed: the log's first, longest and strongest. Replay with --events for all of them.`;
  fill(byId("alarms-note"), own.length < stream.alarms && cut);
  byId("alarms").hidden = !stream.alarms;
  markPicked();
}

/** Shows a stream with one of its alarms or none, and puts that in the address. */
function go(stream, alarm, fault = null) {
  Object.assign(view, { stream, alarm, fault });
  const link = `#${new URLSearchParams(alarm ? { alarm: alarm.number } : { stream: streams[stream].name })}`;
  if (link !== location.hash) history.pushState(null, "", link);
  keepingFocus(showView);
}

/** By default, and for an alarm that this report does not hold, it is the most severe. */
function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const named = streams.findIndex((stream) => stream.name === asked.get("stream"));
  const alarm = alarms.find(({ number }) => String(number) === asked.get("alarm")) ?? mostSevere(named < 0 ? alarms : alarmsOf(named));
  Object.assign(view, { stream: alarm?.stream ?? Math.max(named, 0), alarm, fault: null });
  keepingFocus(showView);
}

function showView() {
  if (!streams.length) return;
  const stream = streams[view.stream];
  const thinned = stream.x.length < stream.observations;
  fill(byId("chart-title"), "Control chart", several && element("small", stream.name));
  const kept = `${count(stream.x.length)} of ${count(stream.observations)} observations are drawn: the highest and lowest of every stretch, and the strongest signals. `;
  fill(byId("chart-note"), thinned && kept, !matchMedia("(pointer: coarse)").matches && "Drag to zoom. Click an alarm to see its readings.");
  byId("chart").hidden = false;
  showPickedAlarm(stream, view.alarm);
  if (view.listed !== stream) showAlarms();
  markPicked();
}

function showPickedAlarm(stream, alarm) {
  byId("alarm").hidden = zoomButton.hidden = !alarm;
  chart.mark = alarm?.raised;
  chart.escalations = alarmsOf(view.stream).flatMap((a) => a.escalations.map((e) => e.at));
  chart.show(stream, stream);
  if (!alarm) return;
  if (chart.range && (alarm.raised > chart.range[1] || alarm.end < chart.range[0])) zoomToAlarm();
  const own = alarmsOf(view.stream);
  const step = (label, other) => element("button", { "data-focus": label, onclick: () => other && go(view.stream, other), "aria-disabled": !other }, label);
  const steps = own.length > 1 && [step("‹ Earlier", own[own.indexOf(alarm) - 1]), step("Later ›", own[own.indexOf(alarm) + 1])];
  const title = element("h2", `Alarm ${count(alarm.number)} of ${count(totals.alarms)}`, several && element("small", stream.name));
  showAlarm(byId("alarm"), alarm, stream, isSensorChart, element("div.bar", title, element("div.tools", steps)));
}

function pickAt(x) {
  const distance = (alarm) => Math.max(alarm.raised - x, x - alarm.end, 0);
  const [nearest] = alarmsOf(view.stream).sort((a, b) => distance(a) - distance(b));
  if (nearest && nearest !== view.alarm) go(view.stream, nearest);
}

function zoomToAlarm() {
  zoomTo(view.alarm.raised, view.alarm.end);
}

function pickFault(fault) {
  const spanIn = (stream) => stream.labels.find((span) => span[2] === fault.number);
  const index = spanIn(streams[view.stream]) ? view.stream : streams.findIndex(spanIn);
  if (index < 0) return;
  const [from, to] = spanIn(streams[index]);
  const within = alarmsOf(index).find((alarm) => alarm.raised <= to && alarm.end > from);
  go(index, within, fault);
  zoomTo(from, to);
  byId(within ? "alarm" : "chart").scrollIntoView({ block: "start" });
}

/** With 20 points on either side, or fewer where that would be much of a short log. */
function zoomTo(from, to) {
  const { x, step, observations } = streams[view.stream];
  const [first, last] = extent(x);
  const margin = Math.max((to - from) / 5, Math.min((20 * step * observations) / x.length, (last - first) / 8));
  chart.zoom([Math.max(from - margin, first - step / 2), Math.min(to + margin, last + step / 2)]);
}

function showAll() {
  showSummary();
  if (labels) showLabels(byId("labels"), labels, pickFault);
  if (several) showStreams();
  view.listed = null;
}

byId("streams").hidden = !several;
byId("find").oninput = showStreams;
addEventListener("popstate", followAddress);
onThemeChange(showView);
offerLocalTime(() => (showAll(), showView()));
showAll();
followAddress();
if (view.alarm && location.hash) byId("alarm").scrollIntoView();
document.body.dataset.ready = "";
