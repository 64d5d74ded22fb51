// A run's events, newest first.

import { get } from "./api.js";
import { el, pages, panel, problem, setShown } from "./dom.js";
import { clock } from "./format.js";

const FIRST_SHOWN = 100;
const MOST_KEPT = 5000;
const MARKS = new Map([
  ["trip", ["bad", "▲"]],
  ["warning", ["warning", "!"]],
  ["interruption", ["warning", "↻"]],
  ["prompt", ["warning", "?"]],
  ["gap", ["warning", "!"]],
]);

const identity = (event) => JSON.stringify([event.time_s, event.kind, event.message]);

function row(event) {
  const isUnknownOutput = event.kind === "output" && event.state !== "off";
  const [tone, icon] = MARKS.get(isUnknownOutput ? "trip" : event.kind) ?? ["plain", ""];
  const kind = event.kind === "step" ? `step ${event.step}` : event.kind;
  const words = el("span", el("b", `${icon} ${kind}`.trim()), ` ${event.message}`);
  return el(`li.${tone}`, el("time", clock(event.time_s)), words);
}

export function eventList(address, run, signal) {
  let events = new Map();
  let isDue = false;
  const list = el("ol");
  const trouble = el("div.place");
  const paging = pages(FIRST_SHOWN, draw);
  const scroller = el(
    "div.scroller",
    { tabindex: 0, role: "group", "aria-label": "Events" },
    list,
    paging.button,
  );

  function draw() {
    isDue = false;
    list.replaceChildren(...[...events.values()].slice(-paging.count).reverse().map(row));
    setShown(paging.button, events.size > paging.count);
  }

  function add(event) {
    events.set(identity(event), event);
    if (events.size > MOST_KEPT) events.delete(events.keys().next().value);
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  }

  async function load() {
    try {
      const recorded = (await get(address, signal)).filter((event) => (event.run ?? run) === run);
      const all = [...recorded, ...events.values()].sort((a, b) => a.time_s - b.time_s);
      events = new Map();
      all.slice(-2 * MOST_KEPT).forEach(add);
      trouble.replaceChildren();
    } catch (error) {
      trouble.replaceChildren(problem(error));
    }
  }

  return { element: panel("events", "Events", trouble, scroller), add, load };
}
