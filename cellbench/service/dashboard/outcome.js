// How a run ended, in plain words.

import { badge, banner, el, table } from "./dom.js";
import { sentence } from "./format.js";

const LONGEST_HEADING = 80;
const ENDINGS = new Map([
  ["done", { tone: "good", icon: "✓", label: "Done" }],
  ["stopped", { tone: "quiet", icon: "■", label: "Stopped" }],
  ["tripped", { tone: "bad", icon: "▲", label: "Tripped" }],
  ["refused", { tone: "warning", icon: "!", label: "Refused" }],
]);
export const MAY_BE_ON = { tone: "danger", icon: "▲", label: "May still be on" };
const FAILED = { tone: "warning", icon: "✕", label: "Expectation failed" };
const UNFINISHED = { tone: "warning", icon: "?", label: "No ending recorded" };
const PASS = { tone: "good", icon: "✓", label: "Pass" };
const NOT_JUDGED = { tone: "warning", icon: "?", label: "Not judged" };
const FAIL = { tone: "bad", icon: "✕", label: "Fail" };

// By cause code. The trip's own words are shown too.
const CAUSES = {
  cell_min_v: "A cell's voltage fell too low",
  cell_max_v: "A cell's voltage rose too high",
  charge_temperature_min_c: "The battery was too cold to charge",
  temperature_max_c: "The battery got too hot",
  temperature_min_c: "The battery got too cold",
  discharge_max_a: "The discharge current was too high",
  charge_max_a: "The charge current was too high",
  stale_data: "Readings stopped coming",
  link_lost: "An instrument stopped answering",
};
const INTERRUPTIONS = new Map([
  ["stale_data", CAUSES.stale_data],
  ["link_lost", CAUSES.link_lost],
  ["can_bus_failed", "The CAN link failed"],
  ["can_send_failed", "The CAN link failed"],
  ["stall", "The computer stalled"],
  ["controller_froze", "The computer stalled"],
]);
// Older runs have no code. Their reasons hold a limit's key, or these words.
const OLD_WORDS = { stale_data: "stale data", link_lost: "does not answer" };

export const rolesThatAre = (outcome, isOff) =>
  Object.entries(outcome?.outputs ?? {})
    .filter(([, state]) => (state === "off") === isOff)
    .map(([role]) => role);

const expectations = (outcome) => (Array.isArray(outcome.expectations) ? outcome.expectations : []);

const hasFailed = (verdict) => !verdict.passed && verdict.judged !== false;

const hasUnknownOutputs = (outcome) => rolesThatAre(outcome, false).length > 0;

export function ending(outcome) {
  if (!outcome) return UNFINISHED;
  if (hasUnknownOutputs(outcome)) return MAY_BE_ON;
  // A self-test is judged also after a trip or a stop, which says more.
  const verdicts = outcome.status === "done" ? expectations(outcome) : [];
  if (verdicts.some(hasFailed)) return FAILED;
  if (verdicts.some((each) => !each.passed)) return NOT_JUDGED;
  return ENDINGS.get(outcome.status) ?? UNFINISHED;
}

function plainCause(outcome) {
  const isNamed = (code) => String(outcome.reason).includes(OLD_WORDS[code] ?? code);
  const isIt = (code) => (outcome.code ? outcome.code === code : isNamed(code));
  return outcome.status === "tripped" ? CAUSES[Object.keys(CAUSES).find(isIt)] : undefined;
}

export const cause = (outcome) => sentence(plainCause(outcome) ?? outcome.reason);

/** Any other code is that of a limit, which one sample crossed. */
export const interruption = (code) =>
  sentence(INTERRUPTIONS.get(code) ?? (code ? "One reading was bad" : "Interrupted"));

export function outputs(outcome) {
  const [off, unknown] = [true, false].map((isOff) =>
    rolesThatAre(outcome, isOff).map((role) => `the ${role}`),
  );
  const measured = outcome.current_check ? sentence(outcome.current_check.message) : "";
  if (unknown.length && outcome.current_check?.result === "flowing") {
    return `${measured} Disconnect the battery, now.`;
  }
  if (unknown.length) {
    const which = sentence(`${unknown.join(" and ")} could not be read back as off`);
    return `${which} Switch off at the bench, now.`;
  }
  if (outcome.status === "refused") return "Nothing was switched on.";
  if (!off.length) return "";
  const readBack = `${off.join(" and ")} ${off.length > 1 ? "were" : "was"} read back as off`;
  return `${sentence(readBack)} ${measured}`.trim();
}

function shortfall(verdicts) {
  const failed = verdicts.filter(hasFailed).length;
  const unmet = verdicts.filter((each) => !each.passed).length;
  if (failed) return `${failed} of ${verdicts.length} expectations failed.`;
  return unmet ? `${unmet} of ${verdicts.length} expectations could not be judged.` : "";
}

export function outcomeBanner(outcome) {
  const { tone, icon } = ending(outcome);
  const { label } = ENDINGS.get(outcome.status) ?? UNFINISHED;
  const verdicts = expectations(outcome);
  const rows = verdicts.map((each) => [
    badge(each.passed ? PASS : hasFailed(each) ? FAIL : NOT_JUDGED),
    String(each.expectation),
    String(each.measured),
  ]);
  const interrupted = (Array.isArray(outcome.interrupted) ? outcome.interrupted : []).map((name) =>
    name === "test" ? "the test as a whole" : name,
  );
  const untrusted = Object.entries(outcome.untrusted ?? {})
    .filter(([, reason]) => reason !== "interrupted")
    .map(([name, reason]) => `${name} (${reason})`);
  const isLong = cause(outcome).length > LONGEST_HEADING;
  const gist = (outcome.status === "done" && shortfall(verdicts)) || cause(outcome);
  return banner(
    tone,
    `${icon} ${label}. ${isLong ? "" : gist}`,
    (isLong || plainCause(outcome)) && el("p", sentence(outcome.reason)),
    outputs(outcome) && el("p.outputs", outputs(outcome)),
    outcome.advice && el("p", String(outcome.advice)),
    interrupted.length > 0 && el("p", `Interrupted: ${interrupted.join(", ")}.`),
    untrusted.length > 0 && el("p", `Not trusted: ${untrusted.join("; ")}.`),
    rows.length > 0 && table(["Result", "Expectation", "Measured"], rows),
  );
}
