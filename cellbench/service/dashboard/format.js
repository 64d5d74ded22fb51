// Numbers and times as text.

export const UNKNOWN = "–";

export const isKnown = Number.isFinite;

function measure(value, decimals, unit) {
  if (!isKnown(value)) return UNKNOWN;
  const size = Math.abs(value).toFixed(decimals);
  return `${value < 0 && Number(size) ? "−" : ""}${size} ${unit}`;
}

export const volts = (value) => measure(value, value >= 100 ? 1 : value >= 10 ? 2 : 3, "V");
export const celsius = (value) => measure(value, 1, "°C");
export const percent = (share) => measure(isKnown(share) ? 100 * share : null, 1, "%");

/** A coin cell's current is shown in mA. */
export function amps(value, capacityAh) {
  if (capacityAh < 0.2 && isKnown(value)) return measure(1000 * value, 3, "mA");
  return measure(value, capacityAh >= 20 ? 2 : 3, "A");
}

/** Charge or energy, in a unit that suits the battery. */
export function total(value, unit, capacityAh) {
  if (capacityAh < 0.2 && isKnown(value)) return measure(1000 * value, 3, `m${unit}`);
  return measure(value, capacityAh >= 20 ? 2 : 4, unit);
}

export function clock(seconds) {
  if (!isKnown(seconds)) return UNKNOWN;
  const whole = Math.floor(Math.max(seconds, 0));
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
}

/** To the two largest units. */
export function span(seconds) {
  if (!isKnown(seconds)) return UNKNOWN;
  const whole = Math.round(Math.max(seconds, 0));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(whole / unit));
  const both = (large, small, unit) => (small ? `${large} ${small} ${unit}` : large);
  if (days) return both(`${days} d`, hours % 24, "h");
  if (hours) return both(`${hours} h`, minutes % 60, "min");
  return minutes ? both(`${minutes} min`, minutes < 10 && whole % 60, "s") : `${whole} s`;
}

export function date(iso) {
  const moment = new Date(iso ?? NaN);
  if (Number.isNaN(moment.getTime())) return UNKNOWN;
  return moment.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

export function sentence(text) {
  const words = String(text ?? "").replaceAll("degC", "°C");
  // Only a plain word gets a capital: a name such as "bench-1" or "rate_a" stays as it is.
  const begun = words.replace(/^[a-z](?=[a-z]*\s)/, (first) => first.toUpperCase());
  return /[.?!]$/.test(begun) ? begun : `${begun}.`;
}

export const plural = (count, one, many) => `${count} ${count === 1 ? one : many}`;
