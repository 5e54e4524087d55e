// Addresses within the page: #/name?query.

export const href = (name, query = {}) => `#/${name}?${new URLSearchParams(query)}`;

export function currentRoute() {
  const [, name, query] = location.hash.match(/^#\/(\w+)(?:\?(.*))?$/) ?? [];
  return { name, query: new URLSearchParams(query) };
}

export const curveHref = (id) => href("curve", { id });
export const overlayHref = (ids) => href("overlay", ids.map((id) => ["id", id]));
export const runHref = (id) => href("runs", { id });
export const seriesHref = (id) => href("series", { id });

export const showAgain = () => dispatchEvent(new Event("hashchange"));

/** Show a page, also if it is the one that is open. */
export function goTo(address) {
  if (location.hash === address) showAgain();
  else location.hash = address;
}
