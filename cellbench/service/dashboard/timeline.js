// A run's lines: its record, the live samples after that, and detail for a zoomed span.

import { get, path } from "./api.js";
import { append, continued, peaks, within } from "./lines.js";

const REFILL_AFTER_MS = 2500; // by then the record holds what was missed
const RETRY_MS = 3000;
const DETAIL_EVERY_MS = 30000;
const SHORTEST_GAP_S = 2;

/** `run` is null for another PC's bench, whose record is not here. */
export function timeline(run, signal, onChange) {
  let whole = {},
    detail = null,
    lastLiveS = null,
    refilling = null;
  const requests = {}; // by purpose, so that a newer one ends the older
  const status = { spanS: null, scanned: 1, error: null, isLoaded: !run };

  signal.addEventListener("abort", () => {
    clearTimeout(refilling);
    Object.values(requests).forEach((request) => request.abort());
  });

  function cover(fromS, toS) {
    const [firstS, lastS] = status.spanS ?? [fromS, toS];
    status.spanS = [Math.min(firstS, fromS), Math.max(lastS, toS)];
  }

  /** Ask until the service has scanned it all. */
  async function fetchHistory(purpose, query, take) {
    requests[purpose]?.abort();
    const { signal: ended } = (requests[purpose] = new AbortController());
    while (run && !ended.aborted && !signal.aborted) {
      try {
        const history = await get(`${path`/api/runs/${run}/history`}?${query}`, ended);
        if (ended.aborted) return;
        take(history);
        status.error = null;
        onChange();
        if (history.scanned === 1) return;
      } catch (error) {
        if (ended.aborted) return;
        status.error = error;
        onChange();
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  const merged = (recorded, newer) =>
    Object.fromEntries(
      Object.keys({ ...recorded, ...newer }).map((name) => [
        name,
        peaks(continued(recorded[name], newer[name])),
      ]),
    );

  function load() {
    return fetchHistory("whole", "", (history) => {
      whole = merged(history.series, whole);
      if (history.span_s) cover(...history.span_s);
      Object.assign(status, { scanned: history.scanned, isLoaded: true });
    });
  }

  function refill() {
    refilling ??= setTimeout(() => {
      refilling = null;
      if (detail) detail.askedAt = 0;
      load();
    }, REFILL_AFTER_MS);
  }

  function add(samples, staleS = 0) {
    for (const sample of samples) {
      const isAfterHole = sample.time_s - lastLiveS > Math.max(SHORTEST_GAP_S, staleS);
      const isFirst = lastLiveS === null;
      for (const lines of [whole, detail?.lines].filter(Boolean)) {
        if (isAfterHole) append(lines, { time_s: sample.time_s - 0.001 });
        append(lines, sample);
      }
      if (isAfterHole || isFirst) refill();
      lastLiveS = sample.time_s;
      cover(sample.time_s, sample.time_s);
    }
  }

  function clipped(lines, windowS) {
    return Object.fromEntries(
      Object.entries(lines).map(([name, line]) => [name, within(line, windowS)]),
    );
  }

  /** The best lines at hand for a span. Better ones are sent for, and `onChange` tells of them. */
  function linesIn(windowS, isFollowing) {
    if (!windowS) {
      requests.detail?.abort();
      detail = null;
      return whole;
    }
    const [fromS, toS] = windowS;
    const key = isFollowing ? `last ${(toS - fromS).toFixed(3)}` : String(windowS);
    if (detail?.key !== key) detail = { key, askedAt: 0, lines: clipped(whole, [fromS, Infinity]) };
    const isOpenEnded = toS >= status.spanS[1];
    if (!detail.askedAt || (isOpenEnded && Date.now() - detail.askedAt > DETAIL_EVERY_MS)) {
      const asked = Object.assign(detail, { askedAt: Date.now() });
      fetchHistory("detail", `from_s=${fromS}&to_s=${toS}`, (history) => {
        asked.lines = merged(history.series, asked.lines);
      });
    }
    // What lies outside is dropped, or it would crowd out the detail.
    detail.lines = clipped(detail.lines, isFollowing ? [fromS, Infinity] : windowS);
    return detail.lines;
  }

  return { status, load, refill, add, linesIn };
}
