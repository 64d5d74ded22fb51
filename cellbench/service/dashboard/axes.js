// Where values fall on a plot, and the round numbers that label it.

const MARGIN = 0.06;

export function timeUnit([fromS, toS]) {
  // By the end, and not by the width, or a zoom late in a week would count 500,000 seconds.
  if (toS > 3 * 3600 && toS - fromS > 600) return ["h", 3600];
  return toS > 300 && toS - fromS > 30 ? ["min", 60] : ["s", 1];
}

/** A function that takes one range onto another. */
export function mapping([from, to], [start, end]) {
  return (value) => start + ((end - start) * (value - from)) / (to - from);
}

/** With a margin, so that a flat line has a range too. */
export function padded([least, most]) {
  const margin = MARGIN * (most - least) || Math.abs(most) / 1000 || 1;
  return [least - margin, most + margin];
}

/** Each with its label; at most `count` + 1. */
export function ticks([from, to], count) {
  const rough = (to - from) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 9);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, n) => {
    const value = (first + n) * step;
    return [value, value.toFixed(decimals).replace("-", "−")];
  });
}
