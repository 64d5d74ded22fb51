// A bar for each cell, on a scale that shows how they differ.

import { button, el, panel, setShown, setText } from "./dom.js";
import { isKnown, percent, volts } from "./format.js";

const MOST_LABELS = 16;
const QUANTITIES = {
  cell_voltages_v: {
    label: "Voltage",
    step: 0.02,
    text: volts,
    difference: (spread) => `${(1000 * spread).toFixed(0)} mV`,
  },
  cell_socs: { label: "SoC", step: 0.02, text: percent, difference: percent },
};

/** A single cell has none to differ from, and is shown between its limits. */
function scale(least, most, step, limits) {
  if (limits?.cell_max_v) {
    return [Math.min(limits.cell_min_v, least), Math.max(limits.cell_max_v, most)];
  }
  const floor = step * Math.floor((least - (most - least) / 4) / step - 0.5);
  return [floor, step * Math.ceil(most / step + 0.25)];
}

export function cellBars() {
  let chosen = "cell_voltages_v";
  const choices = Object.entries(QUANTITIES).map(([key, { label }]) =>
    button("", label, () => (chosen = key), { "data-key": key }),
  );
  const chooser = el("div.choices", { role: "group", "aria-label": "Show" }, choices);
  const [top, bottom, summary] = [el("span"), el("span"), el("p.aside")];
  const [bars, values] = [el("div.bars"), el("ol.values")];
  const chart = el("div.chart", { "aria-hidden": "true" }, el("div.scale", top, bottom), bars);
  const every = el("details", el("summary", "Every value"), values);
  const element = panel("cells", "Cells", chooser, chart, summary, every);

  function build(names) {
    const labelEvery = names.length <= MOST_LABELS ? 1 : 4 * Math.ceil(names.length / 32);
    const label = (n) => (n === 0 || (n + 1) % labelEvery === 0 ? names[n] : "");
    bars.replaceChildren(...names.map((_, n) => el("div.cell", el("i"), el("span", label(n)))));
    bars.classList.toggle("many", names.length > MOST_LABELS);
    values.replaceChildren(...names.map((name) => el("li", el("span", name), el("span"))));
  }

  function update(bench, latest, isFresh) {
    const hasSocs = latest.cell_socs?.length > 0;
    const key = hasSocs ? chosen : "cell_voltages_v";
    const [cells, { step, text, difference }] = [latest[key] ?? [], QUANTITIES[key]];
    setShown(element, cells.length);
    setShown(chooser, hasSocs);
    element.classList.toggle("old", !isFresh);
    for (const choice of choices) choice.setAttribute("aria-pressed", choice.dataset.key === key);

    // Some BMSs tell only their lowest and their highest cell.
    const areExtremes = cells.length === 2 && bench.battery?.series > 2;
    const names = areExtremes ? ["Lowest", "Highest"] : cells.map((_, n) => String(n + 1));
    if (bars.children.length !== cells.length) build(names);
    const known = cells.filter(isKnown);
    const [least, most] = [Math.min(...known), Math.max(...known)];
    const [floor, ceiling] = scale(least, most, step, cells.length === 1 && bench.limits);
    const [lowest, highest] = most > least ? [cells.indexOf(least), cells.indexOf(most)] : [];
    setText(top, text(ceiling));
    setText(bottom, text(floor));
    cells.forEach((value, n) => {
      const bar = bars.children[n];
      const share = isKnown(value) ? (value - floor) / (ceiling - floor) : 1;
      bar.firstChild.style.height = `${(100 * share).toFixed(1)}%`;
      bar.dataset.mark = !isKnown(value) ? "?" : n === lowest ? "▼" : n === highest ? "▲" : "";
      bar.title = `${names[n]}: ${text(value)}`;
      if (every.open) setText(values.children[n].lastChild, text(value));
    });

    const which = (n) => (areExtremes ? "" : `, cell ${n + 1}`);
    const facts =
      most > least
        ? [
            `▼ ${text(least)}${which(lowest)}`,
            `▲ ${text(most)}${which(highest)}`,
            `${difference(most - least)} apart`,
          ]
        : [known.length && text(least)];
    if (known.length < cells.length) facts.push(`${cells.length - known.length} not reporting`);
    const unbroken = facts.filter(Boolean).map((fact) => fact.replaceAll(" ", "\u00a0"));
    setText(summary, (isFresh ? "" : "Last read: ") + unbroken.join(" · "));
  }

  return { element, update };
}
