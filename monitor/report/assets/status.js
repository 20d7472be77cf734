// The status page. It polls status.json, which report/live/status.py gives.
"use strict";

const EVERY = 2000;
const PATIENCE = 10000;
const MOST_TAGS = 12;

// Badge, its tone, and the words for a count of streams.
const STATES = {
  alarm: ["Alarm", "alarm", "in alarm"],
  silent: ["Silent", "warn", "silent"],
  unscored: ["Not scored", "warn", "not being scored"],
  sensor: ["Sensor fault", "warn", "with a sensor fault"],
  drifted: ["Drifted", "warn", "drifted"],
  cleared: ["Cleared", "idle", "lately cleared"],
  learning: ["Learning", "idle", "learning"],
  waiting: ["Waiting", "idle", "not yet scored"],
  off: ["Off", "idle", "off"],
  ok: ["In control", "good", "in control"],
};

const poll = { timer: null, deadline: null, request: null, answered: null, status: null, plotly: null };

// What the reader chose lives in the address, so that a link leads to the same stream. While the page follows
// the worst stream, the address names that one, and the history entry says that nobody chose it.
const choices = () => new URLSearchParams(location.hash.slice(1) || location.search);
const following = () => history.state?.following ?? !choices().has("stream");

function address(changes) {
  const chosen = choices();
  for (const [name, value] of Object.entries(changes)) value === null ? chosen.delete(name) : chosen.set(name, value);
  return `${location.pathname}#${chosen}`;
}

/** A choice is a step that Back undoes, unless it is only a further letter of the filter. */
function choose(changes, isStep = true) {
  const [state, url] = [{ following: changes.stream === null }, address(changes)];
  const same = url === address({}) && state.following === following();
  history[isStep && !same ? "pushState" : "replaceState"](state, "", url);
  refresh();
}

async function refresh() {
  clearTimeout(poll.timer);
  poll.request?.abort();
  const request = (poll.request = new AbortController());
  // The limit runs from the first request that had no answer, however many have replaced it since.
  poll.deadline ??= setTimeout(() => settle(null), PATIENCE);
  const query = choices();
  if (following()) for (const name of ["chart", "stream"]) query.delete(name);
  const answer = fetch(`status.json?${query}`, { signal: request.signal });
  const status = await answer.then((response) => (response.ok ? response.json() : null)).catch(() => null);
  if (!request.signal.aborted) settle(status);
}

function settle(status) {
  poll.request.abort();
  clearTimeout(poll.deadline);
  Object.assign(poll, { deadline: null, timer: setTimeout(refresh, EVERY) });
  document.body.classList.toggle("stale", !status);
  byId("lost").hidden = Boolean(status);
  if (!status) return showLost();
  Object.assign(poll, { status, answered: Date.now() });
  loadPlotly();
  show(status);
}

/** The plotting script is large, so the page does not wait for it. Each refresh retries a failed load. */
function loadPlotly() {
  if (poll.plotly) return;
  const ended = () => {
    byId("unplotted").hidden = Boolean(window.Plotly);
    if (window.Plotly) return redraw();
    poll.plotly.remove();
    poll.plotly = null;
  };
  poll.plotly = element("script", { src: "assets/plotly.min.js", onload: ended, onerror: ended });
  document.head.append(poll.plotly);
}

function showLost() {
  const since = poll.answered && ` What is shown below is ${duration((Date.now() - poll.answered) / 1000)} old.`;
  patch(byId("lost"), element("span", { role: "alert" }, "The daemon is not answering, so the process may be unwatched."), since, " Still trying.");
  fill(byId("pulse"), "No answer");
  document.title = "No answer · spcmon";
}

function show(status) {
  fill(byId("pulse"), `Live, ${clock(status.now)} ${zone.name}`);
  if (following()) {
    const url = address({ chart: status.detail?.chart ?? null, stream: status.detail?.stream ?? null });
    if (url !== address({})) history.replaceState({ following: true }, "", url);
  }
  showVerdict(status);
  redraw();
  document.body.dataset.ready = "";
}

function redraw() {
  keepingFocus(() => {
    showNotices(poll.status);
    showList(poll.status);
    showDetail(poll.status);
  });
}

function showNotices({ problems, unknown_tags: unknown }) {
  patch(byId("problems"), problems.map((line) => element("li", line)));
  byId("problems").hidden = !problems.length;
  const line = ([name, tags]) => element("li", "Chart ", bold(name), " gets tags that its model does not read: ", joined(tags.slice(0, MOST_TAGS).map(bold)), tags.length > MOST_TAGS && ` and ${tags.length - MOST_TAGS} more`, ". If one is a sensor's new name, say so with ", element("code", "rename"), ".");
  const charts = Object.entries(unknown).filter(([, tags]) => tags.length);
  patch(byId("unknown"), charts.map(line));
  byId("unknown").hidden = !charts.length;
}

const total = (counts) => Object.values(counts).reduce((a, b) => a + b);
const badge = ({ states: [state], escalated }) => element(`span.badge.${STATES[state][1]}`, escalated ? "Escalated" : STATES[state][0]);

function headline({ counts, problems }) {
  const all = total(counts);
  const troubled = total(Object.keys(STATES).map((state) => (STATES[state][1] === "warn" ? counts[state] : 0)));
  const some = (n) => `${count(n)} of ${plural(all, "stream")}`;
  if (counts.alarm) return ["alarm", `${some(counts.alarm)} in alarm`];
  if (problems.length) return ["warn", "The monitor needs attention"];
  if (!all) return ["warn", "No stream has sent a message yet"];
  if (troubled) return ["warn", `No alarm, but ${some(troubled)} need${troubled === 1 ? "s" : ""} attention`];
  if (counts.learning + counts.waiting) return ["idle", `No alarm; ${some(counts.learning + counts.waiting)} not yet judged`];
  if (counts.cleared) return ["idle", `No alarm now; ${some(counts.cleared)} lately cleared`];
  if (counts.off) return [counts.off < all ? "good" : "idle", `No alarm; ${some(counts.off)} off`];
  return ["good", all === 1 ? "The stream is in control" : `All ${count(all)} streams are in control`];
}

function showVerdict(status) {
  const [tone, text] = headline(status);
  const { worst } = status;
  const parts = Object.entries(status.counts).filter(([, n]) => n).map(([state, n]) => `${count(n)} ${STATES[state][2]}`);
  let detail = parts.length ? `${parts.join(", ")}.` : "Streams appear here as their messages are read. Each instance shows its own partitions.";
  if (worst?.states[0] === "alarm") {
    const cause = worst.contributors.length > 0 && [", led by ", joined(worst.contributors.slice(0, 3).map(withValues))];
    const again = worst.escalated && [", with a new fault", worst.last_escalation !== null && ` at ${moment(worst.last_escalation)}`];
    detail = [status.counts.alarm > 1 && "Latest: ", bold(worst.stream), ` (${worst.chart})`, worst.last_alarm !== null && ` since ${moment(worst.last_alarm)}`, again, cause, "."];
  }
  byId("verdict").className = `verdict ${tone}`;
  patch(byId("verdict"), element("h1", text), element("p", detail));
  document.title = `${text} · spcmon`;
  announce(status, text);
}

/** Tells a screen reader of each new page and each change of the headline, but not of every reading. */
function announce({ worst }, headline) {
  const paged = worst?.states[0] === "alarm";
  const news = JSON.stringify([headline, paged && [worst.chart, worst.stream, worst.last_alarm, worst.last_escalation]]);
  if (news === byId("news").dataset.news) return;
  byId("news").dataset.news = news;
  fill(byId("news"), `${headline}. `, paged && byId("verdict").lastChild.textContent);
}

function entry(stream, picked) {
  const [state] = stream.states;
  const words = {
    alarm: sensorList(stream.contributors.slice(0, 1)),
    drifted: sensorList(stream.drifted.slice(0, 1)),
    silent: `nothing for ${duration(stream.idle ?? 0)}`,
    learning: `${percent(stream.learnt)} learnt`,
  };
  const level = state === "learning" ? stream.learnt : ["silent", "unscored"].includes(state) || stream.states.includes("off") ? null : stream.reach;
  const gauge = meter(level === null ? [] : [[0, Math.min(Math.max(level, 0), 1)]], state !== "learning" && level > 1 ? ".alarm" : "");
  if (state !== "learning") gauge.title = "The last value, as a share of its limit";
  const current = picked?.chart === stream.chart && picked?.stream === stream.stream;
  const attributes = { "data-focus": JSON.stringify([stream.chart, stream.stream]), "data-chart": stream.chart, "data-stream": stream.stream, "aria-current": current, onclick: () => choose({ chart: stream.chart, stream: stream.stream }) };
  return element("button.entry", attributes, bold(stream.stream), badge(stream), element("small", present([stream.chart, words[state]]).join(" · ")), gauge);
}

function showList({ counts, streams, matches, detail }) {
  const chosen = choices().get("state");
  const chip = ([state, n]) => {
    const onclick = () => choose({ state: state === chosen ? null : state, chart: null, stream: null });
    return element("button", { "data-focus": state, "data-state": state, "aria-pressed": state === chosen, onclick }, `${STATES[state][0]} `, bold(count(n)));
  };
  byId("streams").hidden = !total(counts);
  patch(byId("states"), Object.entries(counts).filter(([state, n]) => n || state === chosen).map(chip));
  const entries = streams.map((stream) => entry(stream, detail));
  oneTabStop(entries);
  patch(byId("list"), entries);
  const cut = `The first ${streams.length} of ${count(matches)}. Filter to find another.`;
  patch(byId("list-note"), !matches && "No stream matches.", matches > streams.length && cut);
}

function showDetail({ detail }) {
  const asked = following() ? null : choices().get("stream");
  byId("detail").hidden = !detail && asked === null;
  byId("stream").hidden = !detail;
  if (detail) return showStream(detail);
  patch(byId("detail-title"), asked);
  patch(byId("findings"), element("p.notice", "This instance does not have this stream. It may be on another instance, or have expired."));
}

function followAddress() {
  byId("find").value = choices().get("find") ?? "";
  refresh();
}

byId("find").oninput = ({ target }) => choose({ find: target.value || null, chart: null, stream: null }, !choices().has("find"));
byId("list").onkeydown = moveByArrows;
addEventListener("popstate", followAddress);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
onThemeChange(() => poll.status && redraw());
offerLocalTime(refresh);
followAddress();
