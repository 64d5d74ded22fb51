// The present readings, large. Old ones are never shown in their place.

import { el, setText } from "./dom.js";
import { UNKNOWN, amps, celsius, isKnown, percent, total, volts } from "./format.js";

const RESTING_C_RATE = 0.005;

function direction(currentA, capacityAh) {
  if (!isKnown(currentA) || !capacityAh) return "";
  const rate = Math.abs(currentA) / capacityAh;
  if (rate < RESTING_C_RATE) return "At rest";
  return `${currentA > 0 ? "Charging" : "Discharging"}, ${rate.toFixed(2)} C`;
}

/** By title: the value, and a note on it. */
function describe({ battery, limits, measures_temperature: isMeasured, misfit }, latest) {
  const { series, capacity_ah: capacityAh } = battery ?? {};
  const { cell_min_v: minV, cell_max_v: maxV, temperature_max_c: maxC } = limits ?? {};
  const margin = isKnown(latest.soc_sigma) ? `± ${percent(2 * latest.soc_sigma)}` : "";
  const ofBms = isKnown(latest.bms_soc) ? `BMS ${percent(latest.bms_soc)}` : "";
  const range = minV ? `${series > 1 ? "Cells:" : "Limits"} ${minV} to ${maxV} V` : "";
  const hottest = isKnown(maxC) ? `Limit ${maxC} °C` : "";
  return {
    Voltage: [volts(latest.voltage_v), range],
    Current: [amps(latest.current_a, capacityAh), direction(latest.current_a, capacityAh)],
    Temperature: [celsius(latest.temperature_c), isMeasured === false ? "Not measured" : hottest],
    "State of charge": isKnown(latest.soc)
      ? [percent(latest.soc), [misfit && "Model does not fit", margin, ofBms].filter(Boolean).join(" · ")]
      : [percent(latest.bms_soc), ofBms && "The BMS's own"],
  };
}

export function describeTotals({ totals, battery }) {
  const show = (way) =>
    ["Ah", "Wh"]
      .map((unit) => total(totals[`${way}_${unit.toLowerCase()}`], unit, battery?.capacity_ah))
      .join(", ");
  return `Charged ${show("in")} · Discharged ${show("out")}`;
}

export function readings() {
  const titles = Object.keys(describe({}, {}));
  const parts = titles.map(() => [el("dd.value"), el("dd.aside")]);
  const element = el(
    "dl.tiles",
    titles.map((title, n) => el("div", el("dt", title), parts[n])),
  );

  function update(bench, latest, isFresh) {
    element.classList.toggle("old", !isFresh);
    Object.values(describe(bench, latest)).forEach(([value, note], n) => {
      const last = value === UNKNOWN ? "" : `Last read ${value}`;
      setText(parts[n][0], isFresh ? value : UNKNOWN);
      setText(parts[n][1], isFresh ? note : last);
    });
  }

  return { element, update };
}
