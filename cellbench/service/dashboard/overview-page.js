// All benches at a glance, the most urgent first.

import { path } from "./api.js";
import * as state from "./benches.js";
import { badge, button, el, fill, setShown, setText } from "./dom.js";
import { amps, celsius, percent, plural, volts } from "./format.js";
import { link } from "./link.js";
import { activity, progressBar } from "./progress.js";
import { stop } from "./stop.js";

const MOST_CARDS = 12; // more are shown as rows
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const hasMouse = matchMedia("(hover: hover)");

function card(name) {
  const [status, where, doing, detail] = ["status", "where", "doing", "detail"].map((part) =>
    el(`div.${part}`),
  );
  const labels = ["Voltage", "Current", "Temp.", "SoC"];
  const values = labels.map(() => el("dd"));
  const progress = progressBar();
  const stopButton = button(".stop.small", "Stop", () => stop(name), {
    "aria-label": `Stop ${name}`,
  });
  const element = el(
    "li.card",
    el("div.who", el("h2", el("a", { href: path`#/bench/${name}` }, name)), where),
    status,
    el("div.what", doing, detail),
    el(
      "dl.figures",
      labels.map((label, n) => el("div", el("dt", label), values[n])),
    ),
    progress.element,
    stopButton,
  );

  function update(bench) {
    const now = state.condition(bench);
    if (element.dataset.tone !== now.tone) element.dataset.tone = now.tone;
    fill(status, now, badge);
    setText(where, state.origin(bench));
    activity(bench).forEach((text, n) => setText([doing, detail][n], text));
    const latest = (state.isFresh(bench) && bench.latest) || {};
    [
      volts(latest.voltage_v),
      amps(latest.current_a, bench.battery?.capacity_ah),
      celsius(latest.temperature_c),
      percent(latest.soc ?? latest.bms_soc),
    ].forEach((text, n) => setText(values[n], text));
    progress.update(bench);
    element.classList.toggle("at-rest", !state.isActive(bench));
    setShown(stopButton, state.mayBeOn(bench));
  }

  return { element, update };
}

function summary(all) {
  if (!link.isLive) return all.length ? "As last heard" : "Waiting for the service";
  const urgent = all.filter(state.needsAttention).length;
  return [
    plural(all.length, "bench", "benches"),
    `${all.filter(state.isActive).length} active`,
    urgent && plural(urgent, "needs attention", "need attention"),
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Those in trouble, then this PC's, then the others'. */
function rank(bench) {
  return state.urgency(bench) + (bench.remote && !state.needsAttention(bench) ? 10 : 0);
}

function matches(bench, words) {
  const facts = [bench.name, bench.profile, state.lastCondition(bench).label, state.origin(bench)];
  const text = facts.join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}

export function overviewPage() {
  const cards = new Map();
  const counts = el("p.aside");
  const hint = "Search by name, profile or state";
  const search = el("input", { type: "search", placeholder: hint, "aria-label": hint });
  const list = el("ul.cards");
  const nothing = el("p.empty", { hidden: "" }, "No bench matches.");
  search.addEventListener("input", update);

  function arrange(elements) {
    // Another bench's Stop must not slide under the pointer.
    const isAiming = hasMouse.matches && list.querySelector(".stop:hover");
    if (isAiming && list.children.length === elements.length) return;
    const focused = document.activeElement;
    elements.forEach((element, n) => {
      if (list.children[n] !== element) list.insertBefore(element, list.children[n] ?? null);
    });
    while (list.children.length > elements.length) list.lastChild.remove();
    if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
  }

  function update() {
    const all = [...state.benches.values()];
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const shown = all
      .filter((bench) => !words.length || matches(bench, words))
      .map((bench) => ({ bench, rank: rank(bench) }))
      .sort((a, b) => a.rank - b.rank || byName(a.bench.name, b.bench.name));
    for (const { bench } of shown) {
      if (!cards.has(bench.name)) cards.set(bench.name, card(bench.name));
      cards.get(bench.name).update(bench);
    }
    arrange(shown.map(({ bench }) => cards.get(bench.name).element));
    list.classList.toggle("rows", all.length > MOST_CARDS);
    setText(counts, summary(all));
    setShown(search, all.length > 1 || words.length);
    setShown(nothing, all.length && !shown.length);
  }

  const heading = el("div.heading", el("div", el("h1", "Benches"), counts), search);
  return { element: el("div", heading, list, nothing), title: "Benches", update };
}
