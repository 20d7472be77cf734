// One alarm of a replay: the sensors behind it, and their readings against what was expected.
"use strict";

function alarmLength(alarm, axis) {
  if (axis !== "time" || alarm.end <= alarm.raised) return plural(alarm.observations, "observation");
  return duration((alarm.end - alarm.raised) / 1000);
}

function alarmStory(alarm, axis) {
  const row = axis === "time" ? ` (row ${count(alarm.row)})` : "";
  const lot = alarm.subgroup ? ` by subgroup ${alarm.subgroup}` : "";
  const cause = [alarm.contributors.length ? " by " : ", when ", causeStory(alarm)];
  const ending = alarm.open ? "Still in alarm when the log ends" : `Cleared at ${place(axis, alarm.end)}`;
  return [`Raised at ${place(axis, alarm.raised)}${row}${lot}`, cause, ".", explanation(alarm), ` ${ending}, after ${alarmLength(alarm, axis)}.`];
}

function escalationList({ escalations, escalationCount }, axis) {
  const one = (e) => element("li", `Escalated at ${place(axis, e.at)} by `, causeStory(e), ".");
  const more = escalationCount - escalations.length;
  return escalationCount > 0 && element("ul.escalations", escalations.map(one), more > 0 && element("li", `And ${count(more)} more.`));
}

/** The sensors that strayed furthest, of those that no page named. */
function strayStory(alarm) {
  const strays = (alarm.readings?.strays ?? []).filter(({ sensor }) => !namedIn(alarm, sensor));
  return strays.length > 0 && [" Also far from normal as it went on: ", joined(strays.map(withValues)), "."];
}

/** The first page that names a sensor, with that contributor. */
function namedIn(alarm, sensor) {
  const pages = [alarm, ...alarm.escalations].map((page) => [page, page.contributors.find((c) => c.sensor === sensor)]);
  return pages.find(([, contributor]) => contributor);
}

/** Fills `node` with the alarm's story and plots. */
function showAlarm(node, alarm, { axis, step }, isSensorChart, heading) {
  purgePlots(node);
  const sensors = alarm.readings?.sensors ?? [];
  const groups = isSensorChart ? sensors.map((sensor) => [sensor]) : [sensors].filter((all) => all.length);
  const boxes = groups.map(([sensor]) => (isSensorChart ? sensorBox(sensor, alarm) : readingBox("Smallest, median and largest value of each subgroup")));
  const statistic = alarm.contributors.length > 0 && `At the onset, ${statisticStory(alarm)}.`;
  fill(
    node,
    heading,
    element("p.story", alarmStory(alarm, axis), strayStory(alarm)),
    escalationList(alarm, axis),
    boxes.length > 0 && [element("div.readings", boxes), element("div.legend", readingKeys(sensors, alarm.escalationCount > 0))],
    element("p.note", statistic, alarm.readings?.thinned && " Of so long a stretch, only the highs and lows are drawn."),
  );
  const marks = { raised: alarm.raised, until: alarm.open ? null : alarm.end - step / 2, escalations: alarm.escalations.map((e) => e.at) };
  groups.forEach((group, i) => drawReadings(boxes[i].lastChild, [{ axis, step, x: alarm.readings.x, sensors: group }], marks));
}

function sensorBox(sensor, alarm) {
  const [page, contributor] = namedIn(alarm, sensor.name) ?? [];
  if (!contributor) return readingBox(sensor.name, `${sideText(alarm.readings.strays.find((c) => c.sensor === sensor.name))} as it went on`, normalText(sensor));
  return readingBox(sensor.name, sideText(contributor), contributor.values ? `${page === alarm ? "At the onset" : "At the escalation"}: ${contributor.values}` : normalText(sensor));
}

function normalText({ normal }) {
  if (!normal) return "No normal range is known";
  const [low, , high] = normal.map((edge) => (Math.abs(edge) < 1e-9 * (normal[2] - normal[0]) ? 0 : edge));
  const digits = digitsApart(low, high);
  return `Normally ${figure(low, digits)} to ${figure(high, digits)}`;
}
