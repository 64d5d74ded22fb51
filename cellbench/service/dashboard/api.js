// Requests to the service. Each has a deadline, or a frozen service would use up the connections.

const TIMEOUT_MS = 15000;

export class ServiceError extends Error {
  constructor(cause, remedy) {
    super(cause);
    this.remedy = remedy;
  }
}

/** A tag for templates that escapes each value: path`/api/runs/${id}`. */
export function path(parts, ...values) {
  const escaped = values.map((value) =>
    encodeURIComponent(String(value).toWellFormed?.() ?? value),
  );
  return String.raw(parts, ...escaped);
}

export const get = (address, signal) => request(address, { cache: "no-store" }, TIMEOUT_MS, signal);

export function post(address, body = {}, { timeoutMs = TIMEOUT_MS, signal, priority } = {}) {
  const headers = { "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: JSON.stringify(body), priority };
  return request(address, options, timeoutMs, signal);
}

async function request(address, options, timeoutMs, signal) {
  const ending = new AbortController();
  const end = () => ending.abort();
  const timer = setTimeout(end, timeoutMs);
  signal?.addEventListener("abort", end);
  let response, text;
  try {
    response = await fetch(address, { ...options, signal: ending.signal });
    text = await response.text();
  } catch {
    throw new ServiceError("The service did not answer.", "Check the connection.");
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", end);
  }
  let answer;
  try {
    answer = JSON.parse(text);
  } catch {
    // A tunnel or a proxy has answered in the service's place.
    throw new ServiceError(`The answer was not the service's (HTTP ${response.status}).`);
  }
  if (!response.ok) throw new ServiceError(String(answer.error), answer.remedy);
  return answer;
}
