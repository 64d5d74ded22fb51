// One bench: what it is doing, its readings and its plots.

import { path, post } from "./api.js";
import { benches, canTest, condition, isActive, isFresh, isUnheard, origin } from "./benches.js";
import { cellBars } from "./cells.js";
import { badge, banner, button, el, fill, setShown, setText } from "./dom.js";
import { eventList } from "./events.js";
import { link } from "./link.js";
import { outcomeBanner } from "./outcome.js";
import { plots } from "./plots.js";
import { activity, progressBar } from "./progress.js";
import { promptBanner } from "./prompt.js";
import { describeTotals, readings } from "./readings.js";
import { resumeButton } from "./resume.js";
import { runList } from "./run-list.js";
import { sensorList } from "./sensors.js";
import { startForm } from "./start-form.js";

function describe(bench) {
  const { series, capacity_ah: capacityAh } = bench.battery ?? {};
  const cells = series > 1 ? `${series} cells in series` : "One cell";
  return [origin(bench), capacityAh && `${cells}, ${capacityAh} Ah`].filter(Boolean).join(" · ");
}

function misfitBanner(text) {
  return banner("warning", "The SoC is in doubt.", el("p", text[0].toUpperCase() + text.slice(1)));
}

/** The plots and the events of the present run, or else the last. */
function runView(bench, leaving) {
  const ending = new AbortController();
  const end = () => ending.abort();
  leaving.addEventListener("abort", end, { signal: ending.signal });
  const { name, run, remote } = bench;
  const eventsAt = remote ? path`/api/benches/${name}/events` : path`/api/runs/${run}/events`;
  return {
    run,
    end,
    plots: plots(remote ? null : run, ending.signal),
    events: eventList(eventsAt, run, ending.signal),
    isRead: false,
    details: null, // the last message of samples
  };
}

export function benchPage(name, signal) {
  const [status, about, doing, detail] = [
    el("span.status"),
    el("p.aside"),
    el("strong"),
    el("span"),
  ];
  const [trouble, ended, plotPlace, eventPlace] = [1, 2, 3, 4].map(() => el("div.place"));
  const progress = progressBar();
  const now = el("div.now", el("p", doing, detail), progress.element);
  const [tiles, cells, sensors] = [readings(), cellBars(), sensorList()];
  const totals = el("p.aside.totals");
  const [form, past] = [startForm(name, signal), runList(name, signal)];
  const pause = button("", "Pause", togglePause);
  const monitor = button("", "Monitor", () => tell("monitor"));
  const resume = resumeButton(trouble);
  const prompt = promptBanner(trouble);
  const toRun = el("a.button", "Report and files");
  const side = el("div.side", sensors.element, cells.element, eventPlace);
  const columns = el("div.columns", plotPlace, side);
  const unwatched = banner(
    "warning",
    "Nothing measures the battery's temperature.",
    el("p", "This bench can charge, and no temperature limit applies. Add a thermocouple."),
  );
  const misfit = el("div");
  const body = el(
    "div.stack",
    { hidden: "" },
    trouble,
    prompt.element,
    ended,
    unwatched,
    misfit,
    form.element,
    now,
    tiles.element,
    totals,
    columns,
    past.element,
  );
  const missing = banner("warning", "This service has no bench of that name.");
  missing.hidden = pause.hidden = monitor.hidden = toRun.hidden = true;
  let view, lastState;

  function togglePause() {
    tell(benches.get(name).state === "paused" ? "continue" : "pause");
  }

  async function tell(action) {
    trouble.replaceChildren();
    try {
      await post(path`/api/benches/${name}/${action}`);
    } catch (error) {
      trouble.append(banner("bad", `Could not ${action}.`, el("p", error.message)));
    }
  }

  function follow(bench) {
    if (bench.run !== view?.run) {
      view?.end();
      view = bench.run ? runView(bench, signal) : undefined;
      plotPlace.replaceChildren(view?.plots.element ?? "");
      eventPlace.replaceChildren(view?.events.element ?? "");
    }
    if (bench.state !== lastState) {
      trouble.replaceChildren();
      if (!bench.remote && bench.state !== "starting") past.load();
      if (bench.state === "idle") view?.plots.refill();
    }
    lastState = bench.state;
    // A run has no folder until its first sample.
    if (view && !view.isRead && bench.state !== "starting") {
      view.isRead = true;
      view.plots.load();
      view.events.load();
    }
  }

  function receive(message) {
    if (message.type === "opened" && view?.isRead) {
      view.plots.refill();
      view.events.load();
    }
    if (message.bench !== name) return;
    if (message.type === "state") follow(benches.get(name));
    if (!view || message.run !== view.run) return;
    if (message.type === "event") view.events.add(message);
    if (message.kind === "gap") view.plots.refill();
    if (message.type === "samples") {
      view.details = message;
      view.plots.add(message.samples, benches.get(name)?.limits?.stale_s);
    }
  }

  function update() {
    const bench = benches.get(name);
    setShown(body, bench);
    setShown(status, bench);
    setShown(missing, !bench && link.isLive);
    if (!bench) return;
    follow(bench);
    const [active, fresh, isOurs] = [isActive(bench), isFresh(bench), !bench.remote];
    fill(status, condition(bench), badge);
    setText(about, describe(bench));
    activity(bench).forEach((text, n) => setText([doing, detail][n], text));
    progress.update(bench);
    prompt.update(bench);
    const isBlank = (bench.remote || !canTest(bench)) && !bench.outcome;
    setShown(now, active || isUnheard(bench) || !link.isLive || isBlank);
    fill(ended, active ? null : bench.outcome, (outcome) => outcome && outcomeBanner(outcome));
    setShown(pause, isOurs && ["running", "paused"].includes(bench.state));
    setText(pause, bench.state === "paused" ? "Continue" : "Pause");
    setShown(monitor, isOurs && (bench.has_bms || bench.channels?.length > 0) && bench.state === "idle");
    pause.disabled = monitor.disabled = !link.isLive;
    resume.update(bench, bench.profile && bench.run, bench.outcome);
    setShown(toRun, isOurs && view?.isRead);
    if (view) toRun.href = path`#/runs/${view.run}`;
    setShown(unwatched, bench.can_charge && bench.measures_temperature === false);
    setShown(misfit, bench.misfit);
    fill(misfit, bench.misfit, (text) => text && misfitBanner(text));
    form.update(bench);
    setShown(past.element, isOurs);
    past.update();
    setShown(columns, view);

    const [told, streamed] = [bench.latest, view?.details?.samples.at(-1)];
    const isNewer = streamed && !(streamed.time_s < told?.time_s);
    const latest = { ...view?.details, ...(isNewer ? streamed : told) };
    setShown(tiles.element, active || told);
    tiles.update(bench, latest, fresh);
    setShown(totals, Boolean(bench.totals && (active || told)));
    setText(totals, bench.totals ? describeTotals(bench) : "");
    cells.update(bench, latest, fresh);
    sensors.update(bench, latest, fresh);
    view?.plots.update({ isFrozen: !link.isLive || isUnheard(bench) || (active && !fresh) });
  }

  const title = el("div", el("div.titled", el("h1", name), status), about);
  const actions = el("div.actions", pause, resume.element, monitor, toRun);
  const heading = el("div.heading", title, actions);
  return { element: el("div", heading, missing, body), title: name, bench: name, receive, update };
}
