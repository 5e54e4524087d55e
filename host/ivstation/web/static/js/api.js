// Calls to the JSON API. A failure is an Error whose message is fit to show.

const ROOT = "/api/v1";

/** Fires "login" when the host asks for the token. */
export const access = new EventTarget();

export const url = (parts, query = {}) =>
  `${ROOT}/${parts.map(encodeURIComponent).join("/")}?${new URLSearchParams(query)}`;

async function request(address, options, noAnswer = "The host did not answer. Check that ivstation serve is running.") {
  let response, answer;
  try {
    response = await fetch(address, { cache: "no-store", ...options });
    answer = await response.json();
  } catch {
    throw new Error(noAnswer);
  }
  if (response.ok) return answer;
  if (response.status === 401) access.dispatchEvent(new Event("login"));
  const error = new Error(answer.error ?? `The host answered with status ${response.status}.`);
  throw Object.assign(error, { status: response.status });
}

const json = (body) => ({ method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const get = (parts, query, signal) => request(url(parts, query), { signal });
export const logIn = (token) => request(url(["session"]), json({ token }));
export const logOut = () => request(url(["session"]), { method: "DELETE" });
export const upload = (file, query) =>
  request(url(["analyze"], query), { method: "POST", body: file, headers: { "Content-Type": "application/octet-stream" } });

export const command = (station, name, args) =>
  request(
    url(["stations", station, "commands"]),
    { ...json({ name, args }), signal: AbortSignal.timeout(60_000) },
    "The host did not answer, so the command may or may not have run. Check the station.",
  );
