// A table of recorded runs, newest first.

import { get, path } from "./api.js";
import { benches, condition, isActive } from "./benches.js";
import { badge, el, fill, pages, panel, problem, setShown, table } from "./dom.js";
import { date, span } from "./format.js";
import { ending } from "./outcome.js";

/** The bench that is recording this run now, if any. */
export function benchRecording(run) {
  const bench = benches.get(run.bench);
  return bench?.run === run.id && isActive(bench) ? bench : null;
}

export function runCondition(run) {
  const bench = benchRecording(run);
  return bench ? condition(bench) : ending(run.outcome);
}

/** Of one bench, or of all if `benchName` is null. */
export function runList(benchName, signal) {
  let runs = null,
    words = [];
  const [place, trouble] = [el("div"), el("div.place")];
  const paging = pages(benchName ? 5 : 50, update);

  function draw(shown) {
    if (!shown.length)
      return el("p.empty", runs.length ? "No run matches." : "No run has been recorded yet.");
    const rows = shown.map(([run, now]) => [
      el("a", { href: path`#/runs/${run.id}` }, String(run.profile ?? "Monitoring")),
      badge(now),
      ...(benchName ? [] : [String(run.bench ?? "")]),
      date(run.started),
      run.outcome ? span(run.outcome.duration_s) : "",
    ]);
    return table(
      ["Profile", "Outcome", ...(benchName ? [] : ["Bench"]), "Started", "Length"],
      rows,
    );
  }

  function update() {
    if (!runs) return;
    const found = runs
      .map((run) => [run, runCondition(run)])
      .filter(([run, now]) => {
        const text = [run.id, run.bench, run.profile, now.label].join(" ").toLowerCase();
        return words.every((word) => text.includes(word));
      });
    fill(place, found.slice(0, paging.count), draw);
    setShown(paging.button, found.length > paging.count);
  }

  async function load() {
    try {
      runs = await get(benchName ? path`/api/runs?bench=${benchName}` : "/api/runs", signal);
      trouble.replaceChildren();
      update();
    } catch (error) {
      trouble.replaceChildren(problem(error));
    }
  }

  function search(text) {
    words = text.toLowerCase().split(/\s+/);
    update();
  }

  const title = benchName ? "Runs on this bench" : "Newest first";
  return { element: panel("runs", title, trouble, place, paging.button), load, search, update };
}
