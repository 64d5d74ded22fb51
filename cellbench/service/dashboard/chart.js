// Lines as stacked plots over one time axis. We draw them ourselves: plotly takes over a second to
// start, and for that long the stop button would not work.

import { mapping, padded, ticks, timeUnit } from "./axes.js";
import { el, setShown, setText, svg } from "./dom.js";
import { UNKNOWN, isKnown } from "./format.js";

const ROWS = [
  { title: "Voltage", unit: "V", scale: 1, names: ["voltage_v"] },
  { title: "Current", unit: "A", scale: 1, names: ["current_a"] },
  { title: "Temperature", unit: "°C", scale: 1, names: ["temperature_c"] },
  { title: "State of charge", unit: "%", scale: 100, names: ["bms_soc", "soc"] },
];
const KEYS = { bms_soc: "┅ BMS", soc: "━ Estimate" };
const BAND = ["soc_low", "soc_high"];
const LEFT_PX = 52;
const RIGHT_PX = 8;
const CAPTION_PX = 30;
const AXIS_PX = 40;
const SHORTEST_DRAG_PX = 6;
const FAR_PX = 1e6; // a point beyond a deep zoom can be further away than a browser can draw

const short = (value) =>
  isKnown(value) ? String(Number(value.toPrecision(5))).replace("-", "−") : UNKNOWN;

/** The pieces of a line between its breaks, each as points of a path. */
function stretches(line, across, up, breaksS = []) {
  const found = [[]];
  let passed = 0;
  line.time_s.forEach((timeS, n) => {
    for (; breaksS[passed] <= timeS; passed++) found.push([]);
    if (line.values[n] === null) return;
    const x = Math.min(Math.max(across(timeS), -FAR_PX), FAR_PX);
    found.at(-1).push(`${x.toFixed(1)},${up(line.values[n]).toFixed(1)}`);
  });
  return found;
}

const breaksOf = (line) => line.time_s.filter((_, n) => line.values[n] === null);

function linePath(name, line, across, up) {
  const pieces = stretches(line, across, up, breaksOf(line)).filter((points) => points.length);
  // With "h0" and a round cap, a lone point shows as a dot.
  return svg("path", { class: `line ${name}`, d: pieces.map((p) => `M${p.join("L")}h0`).join("") });
}

function bandPath(edges, across, up) {
  const breaksS = edges.flatMap(breaksOf).sort((a, b) => a - b);
  const [lows, highs] = edges.map((edge) => stretches(edge, across, up, breaksS));
  const shape = (high, n) =>
    high.length && lows[n]?.length ? `M${[...high, ...lows[n].reverse()].join("L")}Z` : "";
  return svg("path", { class: "band", d: highs.map(shape).join("") });
}

function extremes(lines, [fromS, toS]) {
  const known = (isWanted) =>
    lines.flatMap((line) => line.values.filter((v, n) => v !== null && isWanted(line.time_s[n])));
  const inside = known((timeS) => timeS >= fromS && timeS <= toS);
  const values = inside.length ? inside : known(() => true);
  return values.length ? [Math.min(...values), Math.max(...values)] : null;
}

function nearest(line, timeS) {
  const before = line.time_s.findLastIndex((each) => each <= timeS);
  const isNextNearer = line.time_s[before + 1] - timeS < timeS - line.time_s[before];
  return line.values[before < 0 || isNextNearer ? before + 1 : before];
}

/** `onZoom` gets the span that was dragged over, or null for all. */
export function chart(onZoom) {
  const picture = svg("svg", { role: "img" });
  const [pointer, tip] = [el("div.pointer", { hidden: "" }), el("div.tip", { hidden: "" })];
  const element = el("div.canvas", picture, pointer, tip);
  let shown, pointedPx, pressedPx;

  function drawRow(row, topPx, heightPx) {
    const { lines, spanS, widthPx, timeTicks } = shown;
    const names = row.names.filter((name) => lines[name]);
    const hasBand = names.includes("soc") && BAND.every((name) => lines[name]);
    const band = hasBand ? BAND.map((name) => lines[name]) : [];
    const drawn = names.map((name) => lines[name]);
    const range = padded(extremes([...drawn, ...band], spanS) ?? [0, 0]);
    const [across, up] = [mapping(spanS, [0, widthPx]), mapping(range, [heightPx, 0])];
    const levels = ticks(
      range.map((value) => value * row.scale),
      6,
    ).map(([value, label]) => [up(value / row.scale), label]);
    const rules = [
      ...levels.map(([y]) => `M0,${y}H${widthPx}`),
      ...timeTicks.map(([x]) => `M${x},0V${heightPx}`),
    ];
    const key = (name) =>
      svg("tspan", { class: name }, `\u2003${KEYS[name]}`, name === "soc" && hasBand ? " ±2σ" : "");
    const note = KEYS[names[0]]
      ? names.map(key)
      : [extremes(drawn, spanS)?.map(short).join(" to ") ?? ""];
    return svg(
      "g",
      { transform: `translate(${LEFT_PX},${topPx})` },
      svg("text", { class: "title", x: -LEFT_PX, y: -10 }, `${row.title} / ${row.unit}`),
      svg("text", { class: "legend", x: widthPx, y: -10 }, ...note),
      svg("path", { class: "grid", d: rules.join("") }),
      ...levels.map(([y, label]) => svg("text", { class: "level", x: -5, y: y + 4 }, label)),
      svg(
        "svg", // which clips
        { width: widthPx, height: heightPx },
        hasBand ? bandPath(band, across, up) : "",
        ...names.map((name) => linePath(name, lines[name], across, up)),
      ),
    );
  }

  function draw(lines, spanS) {
    const [unit, unitS] = timeUnit(spanS);
    const span = spanS.map((timeS) => timeS / unitS);
    const widthPx = element.clientWidth - LEFT_PX - RIGHT_PX;
    const bottomPx = element.clientHeight - AXIS_PX;
    const across = mapping(span, [0, widthPx]);
    const timeTicks = ticks(span, widthPx / 70).map(([time, label]) => [across(time), label]);
    const rows = ROWS.filter((row, n) => n < 2 || row.names.some((name) => lines[name]));
    const rowPx = bottomPx / rows.length;
    shown = { lines, spanS, rows, widthPx, timeTicks };
    const below = (x, y, words) =>
      svg("text", { class: "time", x: LEFT_PX + x, y: bottomPx + y }, words);
    picture.replaceChildren(
      ...rows.map((row, n) => drawRow(row, n * rowPx + CAPTION_PX, rowPx - CAPTION_PX)),
      ...timeTicks.map(([x, label]) => below(x, 16, label)),
      below(widthPx / 2, 35, `Test time / ${unit}`),
    );
    const [fromS, toS] = spanS.map((timeS) => timeS.toFixed(1));
    picture.setAttribute("aria-label", `Plots of the readings from ${fromS} to ${toS} s`);
    showPointer();
  }

  const timeAt = (x) => mapping([LEFT_PX, LEFT_PX + shown.widthPx], shown.spanS)(x);

  function readout(timeS) {
    const [unit, unitS] = timeUnit(shown.spanS);
    const readings = shown.rows.flatMap((row) =>
      row.names
        .filter((name) => shown.lines[name])
        .map((name) => {
          const value = (nearest(shown.lines[name], timeS) ?? NaN) * row.scale;
          return `${KEYS[name] ?? row.title}: ${short(value)} ${row.unit}`;
        }),
    );
    return [`At ${(timeS / unitS).toFixed(unitS > 1 ? 3 : 1)} ${unit}`, ...readings].join("\n");
  }

  function showPointer() {
    for (const each of [pointer, tip]) setShown(each, isKnown(pointedPx));
    if (!isKnown(pointedPx)) return;
    const fromPx = pressedPx ?? pointedPx;
    pointer.style.left = `${Math.min(fromPx, pointedPx)}px`;
    pointer.style.width = `${Math.abs(fromPx - pointedPx)}px`;
    tip.style.left = `${pointedPx}px`;
    tip.classList.toggle("flipped", pointedPx > element.clientWidth / 2);
    setText(tip, readout(timeAt(pointedPx)));
  }

  function point(event) {
    if (!shown) return;
    const x = event.clientX - element.getBoundingClientRect().left;
    pointedPx = Math.min(Math.max(x, LEFT_PX), LEFT_PX + shown.widthPx);
    showPointer();
  }

  function release() {
    pointedPx = pressedPx = undefined;
    showPointer();
  }

  element.addEventListener("pointermove", point);
  element.addEventListener("pointerdown", (event) => {
    point(event);
    // A finger scrolls the page, or reads values.
    if (event.pointerType === "touch" || event.button) return;
    pressedPx = pointedPx;
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointerup", () => {
    const endsPx = [pressedPx, pointedPx].sort((a, b) => a - b);
    release();
    if (endsPx[1] - endsPx[0] >= SHORTEST_DRAG_PX) onZoom(endsPx.map(timeAt));
  });
  element.addEventListener("pointerleave", release);
  element.addEventListener("dblclick", () => onZoom(null));

  return { element, draw, isDragged: () => isKnown(pressedPx) };
}
