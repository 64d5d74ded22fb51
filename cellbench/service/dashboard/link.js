// This tab's connection to the service, and whether it can be trusted.

const SILENCE_MS = 3500;
const CONNECTING_MS = 2000;
const RENEW_MS = 2000;
const RELAY_GONE_MS = 8000;

const listeners = new Set();
let port,
  bench = null,
  isBroken = true,
  wokeAt = Date.now(),
  relayHeardAt;

// The date, since a browser's other clocks stand still while a phone sleeps.
const since = (moment) => Math.abs(Date.now() - moment);

export const link = {
  heardAt: null,
  isLoggedOut: false,

  get isLive() {
    return !isBroken && since(this.heardAt) < SILENCE_MS;
  },

  get isLost() {
    return !this.isLive && !document.hidden && since(wokeAt) > CONNECTING_MS;
  },

  listen(listener) {
    listeners.add(listener);
  },

  wantSamplesOf(name) {
    bench = name;
    renew();
  },
};

function receive({ data: { message, receivedAt } }) {
  relayHeardAt = Date.now();
  if (message.type === "lost") isBroken = true;
  else if (message.type === "logged-out") link.isLoggedOut = true;
  else if (message.type !== "opened" && !document.hidden) {
    [isBroken, link.heardAt, link.isLoggedOut] = [false, receivedAt, false];
  }
  for (const listener of listeners) listener(message, receivedAt);
}

function join() {
  port?.postMessage(null);
  port?.terminate?.();
  const address = "/static/relay.js";
  port = window.SharedWorker ? new SharedWorker(address).port : new Worker(address);
  port.onmessage = receive;
  relayHeardAt = Date.now();
}

/** A hidden tab listens to nothing, and so knows nothing until it has heard again. */
function renew() {
  if (!document.hidden && (!port || since(relayHeardAt) > RELAY_GONE_MS)) join();
  port?.postMessage(document.hidden ? null : { bench });
}

document.addEventListener("visibilitychange", () => {
  [isBroken, wokeAt] = [true, Date.now()];
  renew();
});
window.addEventListener("pagehide", () => port?.postMessage(null));
setInterval(renew, RENEW_MS);
