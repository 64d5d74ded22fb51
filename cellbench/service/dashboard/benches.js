// The latest state of every bench, and what it means to someone who looks at it.

import { link } from "./link.js";
import { MAY_BE_ON, ending, rolesThatAre } from "./outcome.js";

const STATE_SILENCE_MS = 7000;
const ACTIVE = {
  starting: { tone: "active", icon: "◌", label: "Starting" },
  running: { tone: "active", icon: "▶\ufe0e", label: "Running" },
  monitoring: { tone: "active", icon: "◉", label: "Monitoring" },
  paused: { tone: "warning", icon: "❚❚", label: "Paused" },
  restarting: { tone: "warning", icon: "↻", label: "Will restart" },
  stopping: { tone: "warning", icon: "◌", label: "Stopping" },
};
const WAITING = { tone: "warning", icon: "☞\ufe0e", label: "Waiting for you" };
const IN_USE = { tone: "active", icon: "▶\ufe0e", label: "In use" };
const IDLE = { tone: "quiet", icon: "○", label: "Idle" };
const OFFLINE = { tone: "warning", icon: "✕", label: "Offline" };
const CLOSED = { tone: "quiet", icon: "○", label: "Closed" };
const NO_DATA = { tone: "warning", icon: "!", label: "No data" };
const NOT_KNOWN = { tone: "unknown", icon: "?", label: "Not known" };

export const benches = new Map();
let unconfirmed = new Set();

/** The service's word on the outputs outlasts a run's outcome, and may be newer. */
function withPresentOutputs(state) {
  if (state.in_use_elsewhere) return { ...state, outcome: null, hasUnknownOutputs: false };
  const unknown = state.unknown_outputs ?? rolesThatAre(state.outcome, false);
  const outputs = Object.fromEntries([
    ...Object.keys(state.outcome?.outputs ?? {}).map((role) => [role, "off"]),
    ...unknown.map((role) => [role, "unknown"]),
  ]);
  const isPast = !unknown.length && rolesThatAre(state.outcome, false).length > 0;
  const current_check = isPast ? null : state.outcome?.current_check;
  const outcome = state.outcome && { ...state.outcome, outputs, current_check };
  return { ...state, outcome, hasUnknownOutputs: unknown.length > 0 };
}

link.listen((message, receivedAt) => {
  if (message.type === "opened") unconfirmed = new Set(benches.keys());
  if (message.type === "state") {
    benches.set(message.name, { ...withPresentOutputs(message), receivedAt });
    unconfirmed.delete(message.name);
  }
  if (message.type === "heartbeat") {
    // The service may have come back with other benches.
    for (const name of unconfirmed) benches.delete(name);
    unconfirmed.clear();
  }
});

export const canTest = (bench) => "cell_max_v" in (bench.limits ?? {});
export const isActive = (bench) => Object.hasOwn(ACTIVE, bench.state);

/** Another PC's, whose process may have died or be out of reach. One that ended has said how. */
export const isUnheard = (bench) => bench.state === "offline" && bench.why !== "ended";

const isSilent = (bench) => Date.now() - bench.receivedAt > STATE_SILENCE_MS;
export const isStale = (bench) => isActive(bench) && (bench.is_stale || isSilent(bench));

/** Power may come back by itself, which matters more than missing readings. */
export const willRestart = (bench) => bench.state === "restarting";

/** Only then may its numbers be shown as the present ones. */
export const isFresh = (bench) => link.isLive && isActive(bench) && !isStale(bench);

/** Only while the outputs are known to be off. */
export const awaitsOperator = (bench) => isFresh(bench) && Boolean(bench.prompt);

/** Without a connection, an idle bench may have been started by someone else. */
export const mayBeOn = (bench) =>
  !bench.remote &&
  (isActive(bench) || bench.hasUnknownOutputs || bench.in_use_elsewhere || !link.isLive);

export function lastCondition(bench) {
  if (bench.hasUnknownOutputs) return MAY_BE_ON;
  if (isUnheard(bench)) return OFFLINE;
  if (awaitsOperator(bench)) return WAITING;
  if (isActive(bench)) return bench.is_stale && !willRestart(bench) ? NO_DATA : ACTIVE[bench.state];
  if (bench.in_use_elsewhere) return IN_USE;
  if (bench.outcome) return ending(bench.outcome);
  return bench.state === "offline" ? CLOSED : IDLE;
}

export function condition(bench) {
  if (!link.isLive) return NOT_KNOWN;
  return isStale(bench) && !willRestart(bench) ? NO_DATA : lastCondition(bench);
}

/** Lower is more urgent. */
export function urgency(bench) {
  if (bench.hasUnknownOutputs) return 0;
  if (bench.outcome?.status === "tripped") return 1;
  if (link.isLive ? isStale(bench) : lastCondition(bench) === NO_DATA) return 2;
  if (isUnheard(bench) || willRestart(bench) || awaitsOperator(bench)) return 3;
  return isActive(bench) ? 4 : 5;
}

export const needsAttention = (bench) => urgency(bench) <= 3;

export function origin(bench) {
  const where = bench.why === "ended" ? "Program closed" : bench.remote && "Read-only";
  return [where, bench.simulated && "Simulated"].filter(Boolean).join(" · ");
}
