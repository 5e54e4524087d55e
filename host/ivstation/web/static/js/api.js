// Calls to the JSON API. A failure is an Error whose message is fit to show.

const ROOT = "/api/v1";
const COMMAND_TIMEOUT_MS = 60_000;
const ANSWER_POLL_MS = 250;

/** Fires "login" when the host asks for the token. */
export const access = new EventTarget();

export const url = (parts, query = {}) =>
  `${ROOT}/${parts.map(encodeURIComponent).join("/")}?${new URLSearchParams(query)}`;

/** Resolves to the JSON answer, or to a Blob if the answer is a file to download. */
async function request(address, options, noAnswer = "The host did not answer. Check that ivstation serve is running.") {
  let response, answer;
  try {
    response = await fetch(address, { cache: "no-store", ...options });
    answer = await (response.ok && response.headers.has("Content-Disposition") ? response.blob() : response.json());
  } catch {
    throw new Error(noAnswer);
  }
  if (response.ok) return answer;
  if (response.status === 401) access.dispatchEvent(new Event("login"));
  const error = new Error(answer.error ?? `The host answered with status ${response.status}.`);
  throw Object.assign(error, { status: response.status });
}

export const json = (body, headers = {}) =>
  ({ method: "POST", headers: { "Content-Type": "application/json", ...headers }, body: JSON.stringify(body) });

/** A queue that runs `width` calls at a time. */
export function lane(width) {
  const waiting = [];
  let free = width;
  return async (call) => {
    if (free > 0) free -= 1;
    else await new Promise((start) => waiting.push(start));
    try {
      return await call();
    } finally {
      if (waiting.length) waiting.shift()();
      else free += 1;
    }
  };
}

// A browser opens six connections to a host. What may be slow queues here, so that it takes
// three at most, and Abort finds one free.
const reads = lane(2);
const analyses = lane(1);

export const get = (parts, query) => reads(() => request(url(parts, query)));
export const post = (parts, body) => request(url(parts), json(body));
export const getAtOnce = (parts, timeoutMs) => request(url(parts), { signal: AbortSignal.timeout(timeoutMs) });
export const compareCurve = (id) => analyses(() => request(url(["curves", id, "compare"])));
export const logIn = (token) => request(url(["session"]), json({ token }));
export const logOut = () => request(url(["session"]), { method: "DELETE" });
export const analyse = (parts, query, options) => analyses(() => request(url(parts, query), options));
export const upload = (parts, file, query) =>
  analyse(parts, query, { method: "POST", body: file, headers: { "Content-Type": "application/octet-stream" } });

/** Resolves to the station's status after the command. It holds no connection while it waits. */
export async function command(station, name, args) {
  const noAnswer = "The host did not answer, so the command may or may not have run. Check the station.";
  const signal = AbortSignal.timeout(COMMAND_TIMEOUT_MS);
  const options = { ...json({ name, args }, { Prefer: "respond-async" }), signal, priority: "high" };
  let answer = await request(url(["stations", station, "commands"]), options, noAnswer);
  while (answer.answer_at) {
    await new Promise((wake) => setTimeout(wake, ANSWER_POLL_MS));
    answer = await request(answer.answer_at, { signal, priority: "low" }, noAnswer);
  }
  return answer.status;
}
