// One stream on the status page: its alarms, their sensors, its statistics and its counts.
"use strict";

const chart = new ControlChart(byId("plot"), byId("tools"));
const onsetButton = element("button", { onclick: toggleOnset }, "At the onset");
byId("tools").prepend(onsetButton);
const shown = { stream: null, key: null, atOnset: false, boxes: null };

function toggleOnset() {
  shown.atOnset = !shown.atOnset;
  showStatistics(shown.stream);
}

function drift(stream) {
  const far = stream.drift ? `by ${figure(stream.drift, 2)} standard deviations` : "slowly";
  return `It has drifted ${far} from its baseline${stream.drifted.length ? `: ${sensorList(stream.drifted.slice(0, 3))}` : ""}.`;
}

function commands(stream) {
  const command = (why, text, key) => [element("p.note", why), element("code.command", { tabindex: 0, "data-focus": key }, text)];
  return (
    stream.accept && [
      stream.can_accept && command("If what the stream does now is normal too, accept it:", stream.accept, "accept"),
      stream.acceptances > 0 && command("To take back the latest acceptance:", `${stream.accept} --undo`, "undo"),
    ]
  );
}

function findings(stream) {
  const is = (state) => stream.states.includes(state);
  const byCondition = new Map();
  for (const [sensor, condition] of stream.faults) byCondition.set(condition, [...(byCondition.get(condition) ?? []), sensor]);
  const warnings = present([
    is("silent") && `No message for ${duration(stream.idle)}.`,
    is("unscored") && `The last ${plural(stream.unscored_run, "observation")} could not be scored.`,
    [...byCondition].map(([condition, names]) => `${condition}: ${names.join(", ")}.`),
    stream.more_faults > 0 && `And ${plural(stream.more_faults, "more faulty sensor")}.`,
    is("drifted") && drift(stream),
  ]);
  return [
    warnings.length > 0 && element("ul.notice", warnings.map((line) => element("li", line))),
    is("off") && element("p.note", "The machine is off. Nothing is learnt or scored until it runs again."),
    is("waiting") && element("p.note", "It has sent messages, but they do not yet make a whole observation."),
    is("learning") && [element("p.note", `Learning what is normal: ${percent(stream.learnt)} done. It cannot alarm until then.`), meter([[0, stream.learnt]])],
    !stream.series && element("p.note", "No observation has come since this instance took the stream."),
  ];
}

const atTime = (time) => time !== null && ` ${moment(time)}`;

function alarmEnd({ raised, cleared, open }) {
  if (!cleared) return open ? "Still in alarm." : "It has cleared.";
  const lasted = raised.time !== null && cleared.time !== null && `, after ${duration((cleared.time - raised.time) / 1000)}`;
  const who = cleared.by ? ["Accepted by ", bold(cleared.by)] : cleared.reason ? "Accepted" : "Cleared";
  return [who, atTime(cleared.time), lasted, cleared.reason ? [": ", element("q", element("bdi", cleared.reason))] : "."];
}

function alarmItem(alarm) {
  const page = (word, cause) => element("li", word, atTime(cause.time), (cause.contributors.length > 0 || cause.statistic) && [": ", causeStory(cause)], ".", explanation(cause));
  const lines = [page("Raised", alarm.raised), alarm.escalations.map((cause) => page("Escalated", cause)), element("li", alarmEnd(alarm))];
  return element(`ul.episode${alarm.open ? ".open" : ""}`, lines);
}

function facts(stream) {
  const unscored = Object.entries(stream.unscored).map(([why, n]) => `${why}: ${count(n)}`).join("; ");
  return [
    term("Observations", count(stream.observations)),
    term("Last observation", stream.last_observation === null ? "None" : moment(stream.last_observation)),
    term("Alarms", count(stream.alarms)),
    stream.escalations > 0 && term("Escalations", count(stream.escalations)),
    stream.acceptances > 0 && term("Accepted normals", count(stream.acceptances)),
    unscored && term("Not scored", unscored),
    stream.late + stream.repeated > 0 && term("Times out of order", `${count(stream.late)} late, ${count(stream.repeated)} repeated`),
    stream.refits + stream.refit_failures > 0 && term("Fits", count(stream.refits), stream.refit_failures > 0 && `, ${count(stream.refit_failures)} failed`),
    stream.drift > 0 && term("Drift from baseline", `${figure(stream.drift)} sd`),
  ];
}

/** The boxes are made anew only for other sensors, so that their plots are updated in place. */
function showSensors({ named, readings, recent_alarms: [alarm] }) {
  const drawable = Boolean(window.Plotly && readings.length);
  const names = JSON.stringify([shown.key, drawable, named.map((c) => c.sensor)]);
  const boxes = named.map((c) => readingBox(c.sensor, sideText(c), c.values && `${c.when}: ${c.values}`));
  if (names !== shown.boxes) {
    purgePlots(byId("readings"));
    fill(byId("readings"), boxes);
    shown.boxes = names;
  }
  [...byId("readings").children].forEach((box, i) => {
    if (box !== boxes[i]) for (const part of ["header", "small"]) patch(box.querySelector(part), [...boxes[i].querySelector(part).childNodes]);
    box.lastChild.hidden = !drawable;
    if (!drawable || document.querySelector(".dragcover")) return;
    const parts = readings.map((part) => ({ ...part, sensors: [part.sensors[i]] }));
    const timed = readings[0].axis === "time";
    const marks = { raised: timed ? alarm.raised.time : null, until: alarm.cleared?.time, escalations: alarm.escalations.map((e) => e.time) };
    drawReadings(box.lastChild, parts, marks);
  });
  patch(byId("readings-legend"), drawable && named.length > 0 && readingKeys(readings[0].sensors, alarm.escalations.length > 0));
}

function showStatistics(stream) {
  const atOnset = shown.atOnset && Boolean(stream.onset);
  const series = atOnset ? stream.onset : stream.series;
  const drawable = window.Plotly && series?.statistics.some(({ values }) => values.some((value) => value !== null));
  byId("statistics").hidden = !drawable && !stream.onset;
  byId("plot").hidden = !drawable;
  onsetButton.hidden = !stream.onset;
  onsetButton.setAttribute("aria-pressed", atOnset);
  if (!drawable) return;
  chart.escalations = series.axis === "time" ? stream.recent_alarms.flatMap((alarm) => alarm.escalations.map((e) => e.time)) : [];
  chart.show(series, `${shown.key} ${atOnset}`);
}

function showStream(stream) {
  const key = JSON.stringify([stream.chart, stream.stream]);
  Object.assign(shown, { stream, key, atOnset: shown.atOnset && key === shown.key });
  const [latest, ...earlier] = stream.recent_alarms;
  patch(byId("detail-title"), element("bdi", stream.stream), badge(stream), element("small", `${stream.chart}, ${stream.kind}`));
  patch(byId("findings"), findings(stream));
  patch(byId("latest"), latest && [!latest.open && element("h3", "The last alarm"), alarmItem(latest)]);
  showSensors(stream);
  patch(byId("commands"), commands(stream));
  showStatistics(stream);
  patch(byId("earlier"), earlier.length > 0 && [element("h3", "Earlier alarms"), earlier.map(alarmItem)]);
  patch(byId("facts"), facts(stream));
}
