// What a bench is doing, and how far it has got.

import {
  awaitsOperator,
  canTest,
  isActive,
  isFresh,
  isStale,
  isUnheard,
  lastCondition,
  willRestart,
} from "./benches.js";
import { el, setShown } from "./dom.js";
import { clock, isKnown, span } from "./format.js";
import { link } from "./link.js";
import { cause, interruption, outputs } from "./outcome.js";

function timeLeft(bench) {
  if (bench.state === "paused") return "paused";
  if (awaitsOperator(bench)) return "waiting for an answer";
  if (isKnown(bench.remaining_s)) return `about ${span(bench.remaining_s)} left`;
  return isKnown(bench.time_s) ? `${clock(bench.time_s)} gone` : "";
}

/** A main line and a lesser one. */
export function activity(bench) {
  const { step, profile, outcome } = bench;
  const dotted = (...parts) => parts.filter(Boolean).join(" · ");
  if (!link.isLive) return [`Last heard: ${lastCondition(bench).label}`, dotted(profile)];
  if (isUnheard(bench)) {
    const who = bench.why === "no broker" ? "The broker" : "Its PC";
    return [`${who} cannot be heard.`, "A test may be running."];
  }
  if (willRestart(bench)) {
    const within = bench.restart ? ` if its checks pass within ${span(bench.restart.within_s)}` : "";
    return [
      interruption(bench.restart?.code),
      `The test will restart by itself${within}. Stop cancels that.`,
    ];
  }
  if (isStale(bench)) {
    const ageS = (bench.age_s ?? 0) + (Date.now() - bench.receivedAt) / 1000;
    return [`No reading for ${span(ageS)}.`, dotted(profile)];
  }
  if (isActive(bench)) {
    const preparing = { starting: "Getting ready", stopping: "Switching off" }[bench.state];
    return [
      step && profile ? `Step ${step.count}: ${step.text}` : (preparing ?? "Recording"),
      dotted(profile, timeLeft(bench)),
    ];
  }
  if (outcome) return [cause(outcome), outputs(outcome)];
  if (bench.in_use_elsewhere) return ["Another program is running a test.", "Stop ends it."];
  if (bench.hasUnknownOutputs) return ["The outputs are not confirmed off.", ""];
  if (bench.remote) return ["No test is running.", ""];
  return canTest(bench) ? ["Ready for a test.", ""] : ["Ready to monitor.", "A test needs limits."];
}

export function progressBar() {
  const element = el("progress", { max: 1000, "aria-label": "Share of the test done", hidden: "" });
  return {
    element,
    update(bench) {
      const share = bench.time_s / (bench.time_s + (bench.remaining_s ?? NaN));
      setShown(element, isFresh(bench) && isKnown(share));
      const value = Math.round(1000 * share);
      if (isKnown(value) && element.getAttribute("value") !== String(value)) element.value = value;
    },
  };
}
