// Stopping benches. A stop counts only once the bench is seen to be idle.

import { path, post } from "./api.js";
import { benches, isActive, mayBeOn } from "./benches.js";
import { setText } from "./dom.js";
import { sentence } from "./format.js";
import { link } from "./link.js";

const ANSWER_MS = 4000;
const SWITCH_OFF_MS = 15000;

const asked = new Map(); // by name, until confirmed
const topButton = document.querySelector("#stop");
const dialog = document.querySelector("#stop-all");
let targets = [];

export async function stop(name) {
  const request = asked.get(name) ?? { at: Date.now(), run: null, failure: null };
  asked.set(name, request);
  try {
    const urgently = { timeoutMs: ANSWER_MS, priority: "high" };
    const { run } = await post(path`/api/benches/${name}/stop`, {}, urgently);
    Object.assign(request, { run, failure: null });
  } catch (error) {
    request.failure = sentence(error.message);
  }
}

/** The name of each bench whose stop has not worked, with why. */
export function failedStops() {
  const failed = [];
  for (const [name, request] of asked) {
    const bench = benches.get(name);
    const isHeard = link.isLive && link.heardAt > request.at;
    const isNextRun = request.run && bench?.run !== request.run;
    if (isHeard && (!bench || !isActive(bench) || isNextRun)) asked.delete(name);
    else if (request.failure) failed.push([name, request.failure]);
    else if (Date.now() - request.at > SWITCH_OFF_MS) {
      failed.push([name, "It has not reported that it is off."]);
    }
  }
  return failed;
}

/** On a bench's page the button is that bench's; elsewhere it is for all of this PC's. */
export function updateStopButton(shownName) {
  const shown = benches.get(shownName);
  targets = (shown ? [shown] : [...benches.values()]).filter(mayBeOn).map((bench) => bench.name);
  if (!shown && shownName && !link.isLive) targets = [shownName];
  const isUnderWay = link.isLive && targets.length && targets.every((name) => asked.has(name));
  const none = shown?.remote ? "read-only" : "";
  const [verb, object] = topButton.children;
  setText(verb, isUnderWay ? "Stopping" : "Stop");
  setText(object, targets.length > 1 ? `all ${targets.length}` : (targets[0] ?? none));
  topButton.disabled = !targets.length;
}

topButton.addEventListener("click", () => {
  if (targets.length === 1) return stop(targets[0]);
  setText(dialog.querySelector("p"), targets.join(", "));
  dialog.showModal();
});

dialog.querySelector("form").addEventListener("submit", ({ submitter }) => {
  if (submitter.value === "stop") targets.forEach((name) => stop(name));
});
