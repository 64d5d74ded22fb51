// Lines as one plotly figure of stacked plots. plotly reads tags in any label, so every word in
// the figure is written here: none comes from a user or from the service.

const ROWS = [
  { title: "Voltage", unit: "V", scale: 1, lines: { voltage_v: "Voltage" } },
  { title: "Current", unit: "A", scale: 1, lines: { current_a: "Current" } },
  { title: "Temperature", unit: "°C", scale: 1, lines: { temperature_c: "Hottest sensor" } },
  { title: "State of charge", unit: "%", scale: 100, lines: { bms_soc: "BMS", soc: "Estimate" } },
];
const CAPTION_SHARE = 0.06;
const PLOTLY = "/static/plotly.min.js";

let loading;

/** Fetch it without running it, which would hold up the page. */
export function preloadPlotly() {
  if (loading || document.querySelector("link[rel=preload]")) return;
  const attributes = { rel: "preload", as: "script", href: PLOTLY };
  document.head.append(Object.assign(document.createElement("link"), attributes));
}

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: PLOTLY });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loading = undefined;
      script.remove();
      reject(new Error("The script that draws plots could not be loaded."));
    };
    document.head.append(script);
  });
  return loading;
}

export function timeUnit([fromS, toS]) {
  // By the end, and not by the width, or a zoom late in a week would count 500,000 seconds.
  if (toS > 3 * 3600 && toS - fromS > 600) return ["h", 3600];
  return toS > 300 && toS - fromS > 30 ? ["min", 60] : ["s", 1];
}

/** The band as a closed shape for each unbroken stretch, since plotly would fill across a break. */
function outline(low, high) {
  const breaks = [low, high].flatMap((line) =>
    line.time_s.filter((_, n) => line.values[n] === null),
  );
  const shape = { time_s: [], values: [] };
  const edges = [high, low].map((line) => ({ line, next: 0 }));
  for (const endS of [...breaks.sort((a, b) => a - b), Infinity]) {
    const [upper, lower] = edges.map((edge) => {
      const points = [];
      for (; edge.line.time_s[edge.next] < endS; edge.next++) {
        const value = edge.line.values[edge.next];
        if (value !== null) points.push([edge.line.time_s[edge.next], value]);
      }
      return points;
    });
    if (!upper.length || !lower.length) continue;
    for (const [timeS, value] of [...upper, ...lower.reverse(), [endS, null]]) {
      shape.time_s.push(value === null ? null : timeS);
      shape.values.push(value);
    }
  }
  return shape;
}

export function figure(lines, windowS, style, canDrag) {
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const [unit, unitS] = timeUnit(windowS);
  const rows = ROWS.filter((row, n) => n < 2 || Object.keys(row.lines).some((name) => lines[name]));
  const ruled = { gridcolor: colour("grid"), zerolinecolor: colour("axis"), ticklabelstandoff: 4 };
  const [data, captions] = [[], {}];
  const layout = {
    margin: { l: 52, r: 8, t: 0, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: canDrag && "zoom",
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), font: { color: colour("ink") } },
    annotations: [],
    xaxis: {
      ...ruled,
      anchor: `y${rows.length}`,
      range: windowS.map((timeS) => timeS / unitS),
      title: { text: `Test time / ${unit}`, standoff: 6, font: { size: 12 } },
      zeroline: false,
      exponentformat: "none",
      spikethickness: 1,
      spikecolor: colour("axis"),
    },
  };

  rows.forEach((row, n) => {
    const axis = n ? String(n + 1) : "";
    const top = 1 - n / rows.length - CAPTION_SHARE;
    const domain = [1 - (n + 1) / rows.length, top];
    layout[`yaxis${axis}`] = { ...ruled, domain, fixedrange: true, nticks: 6 };
    captions[axis] = `${row.title} / ${row.unit}`;
    const trace = (line) => ({
      type: "scatter",
      mode: "lines",
      yaxis: `y${axis}`,
      x: line.time_s.map((timeS) => (timeS === null ? null : timeS / unitS)),
      y: line.values.map((value) => (value === null ? null : value * row.scale)),
    });
    const caption = (text, side) =>
      layout.annotations.push({
        text,
        xref: "paper",
        yref: "paper",
        y: top,
        yanchor: "bottom",
        yshift: 4,
        showarrow: false,
        ...(side === "left" ? { x: 0, xshift: -50 } : { x: 1 }),
        xanchor: side,
      });
    const coloured = (name, text) => `<span style="color:${colour(name)}">${text}</span>`;
    caption(`${coloured("ink", `<b>${row.title}</b>`)} / ${row.unit}`, "left");

    if ("soc" in row.lines) {
      const hasBand = lines.soc_low && lines.soc_high;
      if (hasBand) {
        const fill = { fill: "toself", fillcolor: colour("band"), line: { width: 0 } };
        const band = trace(outline(lines.soc_low, lines.soc_high));
        data.push({ ...band, ...fill, name: "Band", hoverinfo: "skip" });
      }
      const keys = [
        lines.soc && `${coloured("soc", "━")} Estimate${hasBand ? " ±2σ" : ""}`,
        lines.bms_soc && `${coloured("bms_soc", "┅")} BMS`,
      ];
      caption(keys.filter(Boolean).join("  "), "right");
    }
    for (const [name, label] of Object.entries(row.lines)) {
      if (!lines[name] && n >= 2) continue;
      data.push({
        ...trace(lines[name] ?? { time_s: [], values: [] }),
        name: label,
        line: { color: colour(name), width: 1.5, dash: name === "bms_soc" ? "dot" : "solid" },
        hovertemplate: `%{y:.5~g} ${row.unit}`,
      });
    }
  });
  return { data, layout, captions };
}
