// Chooses the page by the address, and keeps it up to date.

import { benchPage } from "./bench-page.js";
import { updateHeader } from "./header.js";
import { link } from "./link.js";
import { overviewPage } from "./overview-page.js";
import { runPage, runsPage } from "./run-pages.js";

const UPDATE_MS = 250;

const main = document.querySelector("main");
let page, leaving;

function route() {
  const [, section, escaped = ""] = location.hash.split("/");
  try {
    return [section, decodeURIComponent(escaped)];
  } catch {
    return [section, escaped];
  }
}

function open() {
  leaving?.abort();
  leaving = new AbortController();
  const [section, name] = route();
  if (section === "bench" && name) page = benchPage(name, leaving.signal);
  else if (section === "runs")
    page = name ? runPage(name, leaving.signal) : runsPage(leaving.signal);
  else page = overviewPage();
  main.replaceChildren(page.element);
  for (const [id, isHere] of [
    ["to-runs", section === "runs"],
    ["to-benches", section !== "runs"],
  ]) {
    document.getElementById(id).setAttribute("aria-current", isHere && "page");
  }
  link.wantSamplesOf(page.bench ?? null);
  update();
}

function update() {
  // The header first: whatever goes wrong in a page, the stop button must work.
  updateHeader(page.bench, page.title);
  page.update?.();
}

link.listen((message, receivedAt) => page.receive?.(message, receivedAt));
window.addEventListener("hashchange", () => {
  open();
  main.focus({ preventScroll: true });
  window.scrollTo(0, 0);
});
document.addEventListener("visibilitychange", update);
setInterval(update, UPDATE_MS);
open();
