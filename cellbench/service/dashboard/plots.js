// The panel of plots: which span is shown, and when it is drawn.

import { chart } from "./chart.js";
import { button, el, panel, setShown, setText } from "./dom.js";
import { timeline } from "./timeline.js";

const REDRAW_MS = 1000;
const NARROWEST_S = 1;
const END_MARGIN = 0.008; // the last sample is the one that tripped, and must not hide in the edge
const LAST = [
  ["All", null],
  ["1 h", 3600],
  ["10 min", 600],
  ["1 min", 60],
];

export function plots(run, signal) {
  // The zoom is `fixedS`, a span; or `lastS`, a length that follows the end; or neither.
  let zoom = {},
    shownS = [0, 1],
    isDirty = true,
    dueAt = 0;
  const data = timeline(run, signal, redraw);
  const { element: canvas, draw: drawChart, isDragged } = chart(zoomTo);
  const note = el("p.note", { role: "status" });
  const frozen = el("div.frozen", { hidden: "" }, el("strong", "Not live"));
  const lasts = LAST.map(([label, lastS]) =>
    button("", label, () => setZoom(lastS ? { lastS } : {})),
  );
  const moves = [
    ["‹", "Earlier", -0.5, 1],
    ["−", "Zoom out", 0, 3],
    ["+", "Zoom in", 0, 1 / 3],
    ["›", "Later", 0.5, 1],
  ].map(([sign, title, ...by]) =>
    button("", sign, () => move(...by), { title, "aria-label": title }),
  );
  const tools = el(
    "div.tools",
    el("div.choices", { role: "group", "aria-label": "Show the last" }, lasts),
    el("div.choices", { role: "group", "aria-label": "Zoom" }, moves),
  );
  const frame = el("div.frame", canvas, frozen);
  const element = panel("plots", "Plots", tools, note, frame);

  function setZoom(wanted) {
    [zoom, isDirty, dueAt] = [wanted, true, 0];
    draw();
  }

  function redraw() {
    setZoom(zoom);
  }

  function move(shift, factor) {
    const [firstS, endS] = data.status.spanS ?? shownS;
    const widthS = Math.max((shownS[1] - shownS[0]) * factor, NARROWEST_S);
    if (widthS >= endS - firstS) return setZoom({});
    const middleS = (shownS[0] + shownS[1]) / 2 + shift * widthS;
    const fromS = Math.max(firstS, middleS - widthS / 2);
    setZoom(fromS + widthS >= endS ? { lastS: widthS } : { fixedS: [fromS, fromS + widthS] });
  }

  function zoomTo(spanS) {
    setZoom(spanS ? { fixedS: [spanS[0], Math.max(spanS[1], spanS[0] + NARROWEST_S)] } : {});
  }

  function remark() {
    const { error, scanned, isLoaded, spanS } = data.status;
    if (error) return `${error.message} ${error.remedy ?? ""}`;
    if (!isLoaded) return "Loading…";
    if (scanned < 1) {
      return `First look: ${Math.floor(100 * scanned)} % scanned. Short peaks may be missing until all is.`;
    }
    if (!run) return "Only what came since this page was opened. The record is on the bench's PC.";
    return spanS ? "" : "No samples yet.";
  }

  function draw() {
    const { spanS, isLoaded } = data.status;
    if (signal.aborted) return;
    lasts.forEach((choice, n) =>
      choice.setAttribute("aria-pressed", !zoom.fixedS && (zoom.lastS ?? null) === LAST[n][1]),
    );
    setText(note, remark());
    for (const each of [tools, frame]) setShown(each, run || spanS);
    const isDue = isDirty && !isDragged() && performance.now() >= dueAt;
    if (!isDue || !spanS || !isLoaded || !canvas.clientWidth) return;
    const following = zoom.lastS && [spanS[1] - zoom.lastS, spanS[1]];
    const windowS = zoom.fixedS ?? following;
    const lines = data.linesIn(windowS, Boolean(following));
    const fromS = Math.max((windowS ?? spanS)[0], spanS[0]);
    const widthS = Math.max(spanS[1] - fromS, NARROWEST_S);
    shownS = zoom.fixedS ?? [fromS, fromS + widthS * (1 + END_MARGIN)];
    drawChart(lines, shownS);
    [isDirty, dueAt] = [false, performance.now() + REDRAW_MS];
  }

  const resizing = new ResizeObserver(() => requestAnimationFrame(redraw));
  resizing.observe(canvas);
  signal.addEventListener("abort", () => resizing.disconnect());

  return {
    element,
    load: data.load,
    refill: data.refill,
    add(samples, staleS) {
      data.add(samples, staleS);
      isDirty = true;
    },
    update({ isFrozen }) {
      setShown(frozen, isFrozen);
      draw();
    },
  };
}
