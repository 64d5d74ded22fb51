// The latest state of every bench, and what it means to someone who looks at it.

import { link } from "./link.js";
import { ending, hasUnknownOutputs } from "./outcome.js";

const STATE_SILENCE_MS = 7000;
const ACTIVE = {
  starting: { tone: "active", icon: "◌", label: "Starting" },
  running: { tone: "active", icon: "▶\ufe0e", label: "Running" },
  monitoring: { tone: "active", icon: "◉", label: "Monitoring" },
  paused: { tone: "warning", icon: "❚❚", label: "Paused" },
  stopping: { tone: "warning", icon: "◌", label: "Stopping" },
};
const IDLE = { tone: "quiet", icon: "○", label: "Idle" };
const OFFLINE = { tone: "warning", icon: "✕", label: "Offline" };
const NO_DATA = { tone: "warning", icon: "!", label: "No data" };
const NOT_KNOWN = { tone: "unknown", icon: "?", label: "Not known" };

export const benches = new Map();
let unconfirmed = new Set();

link.listen((message, receivedAt) => {
  if (message.type === "opened") unconfirmed = new Set(benches.keys());
  if (message.type === "state") {
    benches.set(message.name, { ...message, receivedAt });
    unconfirmed.delete(message.name);
  }
  if (message.type === "heartbeat") {
    // The service may have come back with other benches.
    for (const name of unconfirmed) benches.delete(name);
    unconfirmed.clear();
  }
});

export const isActive = (bench) => Object.hasOwn(ACTIVE, bench.state);

export const isStale = (bench) =>
  isActive(bench) && (bench.is_stale || Date.now() - bench.receivedAt > STATE_SILENCE_MS);

/** Only then may its numbers be shown as the present ones. */
export const isFresh = (bench) => link.isLive && isActive(bench) && !isStale(bench);

/** Without a connection, an idle bench may have been started by someone else. */
export const mayBeOn = (bench) => !bench.remote && (isActive(bench) || !link.isLive);

export function lastCondition(bench) {
  if (hasUnknownOutputs(bench.outcome)) return ending(bench.outcome);
  if (bench.state === "offline") return OFFLINE;
  if (isActive(bench)) return bench.is_stale ? NO_DATA : ACTIVE[bench.state];
  return bench.outcome ? ending(bench.outcome) : IDLE;
}

export function condition(bench) {
  if (!link.isLive) return NOT_KNOWN;
  return isStale(bench) ? NO_DATA : lastCondition(bench);
}

/** Lower is more urgent. */
export function urgency(bench) {
  if (hasUnknownOutputs(bench.outcome)) return 0;
  if (bench.outcome?.status === "tripped") return 1;
  if (link.isLive ? isStale(bench) : lastCondition(bench) === NO_DATA) return 2;
  if (bench.state === "offline") return 3;
  return isActive(bench) ? 4 : 5;
}

export const needsAttention = (bench) => urgency(bench) <= 3;

export function origin(bench) {
  return [bench.remote && "Read-only", bench.simulated && "Simulated"].filter(Boolean).join(" · ");
}
