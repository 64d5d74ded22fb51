// A worker that holds one stream for all of a browser's tabs. A browser allows six connections to
// a host, so a stream for each tab would leave none for a stop.

const SILENCE_MS = 4000;
const RETRY_MS = 1000;
const MOST_LAG_S = 3;
const TAB_GONE_MS = 10000;

const tabs = new Map(); // by port: the bench whose samples it wants, and when it last said so
let stream, watchdog, leastDelayS;

function tell(message) {
  const receivedAt = Date.now();
  for (const [port, tab] of tabs) {
    if (receivedAt - tab.heardAt > TAB_GONE_MS) tabs.delete(port);
    else if (message.type !== "samples" || message.bench === tab.bench) {
      port.postMessage({ message, receivedAt });
    }
  }
  if (!tabs.size) close();
}

function close() {
  stream?.close();
  clearTimeout(watchdog);
}

function after(delayMs, action) {
  clearTimeout(watchdog);
  watchdog = setTimeout(action, delayMs);
}

function open() {
  close();
  if (!tabs.size) return;
  const benches = new Set([...tabs.values()].map((tab) => tab.bench).filter(Boolean));
  const query = new URLSearchParams([...benches].map((name) => ["bench", name]));
  leastDelayS = Infinity;
  stream = new EventSource(`/api/stream?${query}`);
  stream.onopen = () => tell({ type: "opened" });
  stream.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type === "heartbeat" && isLagging(message)) return lose();
    after(SILENCE_MS, lose);
    tell(message);
  };
  stream.onerror = () => {
    lose();
    reportIfLoggedOut();
  };
  after(SILENCE_MS, lose);
}

/** A slow tunnel can deliver a steady flow of old news. */
function isLagging(heartbeat) {
  const delayS = performance.now() / 1000 - heartbeat.clock_s;
  leastDelayS = Math.min(leastDelayS, delayS);
  return delayS - leastDelayS > MOST_LAG_S;
}

function lose() {
  close();
  after(RETRY_MS, open);
  tell({ type: "lost" });
}

/** An EventSource does not say why it failed. */
async function reportIfLoggedOut() {
  const asking = fetch("/api/benches", { signal: AbortSignal.timeout(RETRY_MS) });
  const response = await asking.catch(() => null);
  if (response?.status === 401) tell({ type: "logged-out" });
}

function serve(port) {
  port.onmessage = ({ data: wish }) => {
    const before = tabs.get(port);
    if (wish) tabs.set(port, { bench: wish.bench, heardAt: Date.now() });
    else tabs.delete(port);
    // A new stream begins with every bench's state, which a new tab needs.
    if (!tabs.size || (wish && (!before || before.bench !== wish.bench))) open();
  };
}

if ("onconnect" in self) self.onconnect = ({ ports }) => serve(ports[0]);
else serve(self);
