// A figure's lines as a still picture, for the second or more that plotly takes to start.

import { isKnown } from "./format.js";

const Y_PADDING = 0.055; // as plotly's, so that the lines stay where they are

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const short = (value) => Number(value.toPrecision(4));

export function sketch({ data, layout, captions }) {
  const { width, height, margin, xaxis } = layout;
  const [from, to] = xaxis.range;
  const [plotWidth, plotHeight] = [width - margin.l - margin.r, height - margin.t - margin.b];
  const across = (x) => margin.l + (plotWidth * (x - from)) / (to - from);

  const parts = Object.entries(captions).flatMap(([axis, caption]) => {
    const traces = data.filter((trace) => trace.yaxis === `y${axis}`);
    const values = traces.flatMap((trace) => trace.y).filter(isKnown);
    if (!values.length) return [];
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const [bottom, top] = layout[`yaxis${axis}`].domain.map((share) => plotHeight * (1 - share));
    const share = (y) => (most > least ? (y - least) / (most - least) : 0.5);
    const up = (y) => bottom + (top - bottom) * (Y_PADDING + (1 - 2 * Y_PADDING) * share(y));
    const paths = traces.map(({ x, y, line, fillcolor }) => {
      const move = (value, n) => `${isKnown(y[n - 1]) ? "L" : "M"}${across(x[n])},${up(value)}`;
      const d = y.map((value, n) => (isKnown(value) ? move(value, n) : "")).join("");
      return svg("path", { d, fill: fillcolor ?? "none", stroke: line.color ?? "none" });
    });
    const words = `${caption}: ${short(least)} to ${short(most)}`;
    return [...paths, svg("text", { x: 3, y: top - 8 }, words)];
  });
  const below = { x: across((from + to) / 2), y: height - 10, "text-anchor": "middle" };
  const times = svg("text", below, `${xaxis.title.text}: ${short(from)} to ${short(to)}`);
  return svg("svg", { class: "sketch", width, height }, ...parts, times);
}
