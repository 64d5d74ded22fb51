"use strict";

const PRINT_WIDTH_PX = 680; // fits A4 and Letter inside the margins that page.css sets
const plots = [...document.querySelectorAll(".plot")];

// Listing the buttons keeps out plotly's own, which include one that uploads the chart.
const config = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function shareZoom(source, change) {
  const zoomed = Object.keys(change).some((key) => /^xaxis\.(auto)?range/.test(key));
  if (!zoomed || !source.dataset.group) return;
  for (const plot of plots) {
    if (plot !== source && plot.layout && plot.dataset.group === source.dataset.group) {
      // Unlike relayout, update sends no plotly_relayout event back here.
      Plotly.update(plot, {}, { "xaxis.range": [...source.layout.xaxis.range] });
    }
  }
}

async function draw(plot) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  // A finger on a plot should scroll the page.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  await Plotly.newPlot(plot, data, layout, config);
  plot.on("plotly_relayout", (change) => shareZoom(plot, change));
}

// Browsers send no resize event for the printed page.
addEventListener("beforeprint", () => {
  for (const plot of plots) {
    Plotly.relayout(plot, { width: PRINT_WIDTH_PX, height: plot.clientHeight });
  }
});
addEventListener("afterprint", () => {
  for (const plot of plots) Plotly.relayout(plot, { width: null, height: null, autosize: true });
});

Promise.all(plots.map(draw)).then(() => document.body.classList.add("drawn"));
