// Recorded runs: the list, and one with its plots, report and files.

import { get, path } from "./api.js";
import { benches } from "./benches.js";
import { badge, banner, el, fill, panel, problem, setText } from "./dom.js";
import { eventList } from "./events.js";
import { date, span } from "./format.js";
import { outcomeBanner } from "./outcome.js";
import { plots } from "./plots.js";
import { resumeButton } from "./resume.js";
import { benchRecording, runCondition, runList } from "./run-list.js";

/** Call `reload` after a lost connection, and whenever a run of this PC's begins or ends. */
function onNews(reload) {
  const phase = (bench) => `${bench.run} ${["idle", "starting"].includes(bench.state)}`;
  const phases = new Map([...benches].map(([name, bench]) => [name, phase(bench)]));
  let wasLost = false;
  return (message) => {
    if (message.type === "lost") wasLost = true;
    if (message.type !== "state" || message.remote) return;
    const before = phases.get(message.name);
    phases.set(message.name, phase(message));
    if (wasLost || (before && before !== phase(message))) reload();
    wasLost = false;
  };
}

export function runsPage(signal) {
  const list = runList(null, signal);
  const hint = "Profile, bench or outcome";
  const search = el("input", { type: "search", placeholder: hint, "aria-label": hint });
  search.addEventListener("input", () => list.search(search.value));
  list.load();
  const element = el("div", el("div.heading", el("h1", "Runs"), search), list.element);
  return { element, title: "Runs", update: list.update, receive: onNews(list.load) };
}

function fileLink(id, name) {
  return el("li", el("a", { href: path`/api/runs/${id}/files/${name}`, download: name }, name));
}

function state(run) {
  if (run.outcome) return outcomeBanner(run.outcome);
  if (benchRecording(run)) {
    const watch = el("a", { href: path`#/bench/${run.bench}` }, "Watch it live");
    return banner("active", "This run goes on. The plots here stand still.", el("p", watch));
  }
  const causes = "Another program may be running it, or its controller died.";
  return banner("warning", "The record has no ending.", el("p", causes));
}

export function runPage(id, signal) {
  let run;
  const [title, status, about] = [el("h1", id), el("span.status"), el("p.aside")];
  const [trouble, ended, files] = [el("div.place"), el("div.place"), el("ul")];
  const drawn = plots(id, signal);
  const events = eventList(path`/api/runs/${id}/events`, id, signal);
  const address = path`/api/runs/${id}/report`;
  const resume = resumeButton(trouble);
  const actions = el(
    "div.actions",
    resume.element,
    el("a.button.primary", { href: address, target: "_blank", rel: "noopener" }, "Open the report"),
    el("a.button", { href: address, download: `${id}.html` }, "Save the report"),
  );
  const side = el("div.side", panel("files", "Files", files), events.element);
  const columns = el("div.columns", drawn.element, side);

  async function load() {
    drawn.load();
    events.load();
    try {
      run = await get(path`/api/runs/${id}`, signal);
      trouble.replaceChildren();
      setText(title, String(run.profile ?? "Monitoring"));
      const length = run.outcome && span(run.outcome.duration_s);
      setText(about, [run.bench, date(run.started), length, id].filter(Boolean).join(" · "));
      files.replaceChildren(...run.files.map((file) => fileLink(id, file)));
    } catch (error) {
      trouble.replaceChildren(problem(error));
    }
    columns.hidden = actions.hidden = !run;
  }

  function update() {
    if (!run) return;
    fill(status, runCondition(run), badge);
    fill(ended, [run.outcome, Boolean(benchRecording(run))], () => state(run));
    resume.update(run.profile && benches.get(run.bench), id, run.outcome);
    drawn.update({ isFrozen: false });
  }

  load();
  const heading = el("div.heading", el("div", el("div.titled", title, status), about), actions);
  const element = el("div", heading, el("div.stack", trouble, ended, columns));
  return { element, title: id, update, receive: onNews(load) };
}
