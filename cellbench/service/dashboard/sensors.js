// The present reading of each channel of the bench's meters.

import { el, fill, panel, setShown, setText } from "./dom.js";
import { UNKNOWN, amps, celsius, isKnown, volts } from "./format.js";

const MEANINGS = {
  temperature: "Temperature",
  voltage: "Voltage",
  cell_voltage: "Cell voltage",
  current: "Current",
  ambient: "Ambient",
  other: "Only recorded",
};

function amount(value, unit, capacityAh) {
  if (!isKnown(value)) return UNKNOWN;
  if (unit === "degC") return celsius(value);
  if (unit === "V") return volts(value);
  if (unit === "A") return amps(value, capacityAh);
  return `${Number(value.toPrecision(5))}${unit === "1" ? "" : ` ${unit}`}`;
}

function row({ name, measures }) {
  const meaning = Object.hasOwn(MEANINGS, measures) ? MEANINGS[measures] : "";
  return el("li", el("span", name), el("span.aside", meaning), el("strong"));
}

export function sensorList() {
  const list = el("ul", { tabindex: "0" });
  const element = panel("sensors", "Sensors", list);

  function update(bench, latest, isFresh) {
    const channels = bench.channels ?? [];
    setShown(element, channels.length);
    fill(list, channels, (each) => each.map(row));
    channels.forEach(({ name, unit }, n) => {
      const value = isFresh ? latest.sensors?.[name] : null;
      setText(list.children[n].lastChild, amount(value, unit, bench.battery?.capacity_ah));
    });
  }

  return { element, update };
}
