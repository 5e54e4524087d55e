// Building elements. A string always becomes a text node, never markup.

import { message } from "./messages.js";

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

/** Replace the children. Lists are flattened; null, false and "" are skipped. */
export function fill(element, ...children) {
  const kept = children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
  element.replaceChildren(...kept);
  return element;
}

export const stack = (...children) => h("div", { class: "stack" }, children);
export const row = (...children) => h("div", { class: "row" }, children);
export const spread = (...children) => h("div", { class: "row spread" }, children);
export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const muted = (...children) => h("p", { class: "muted" }, children);
export const prose = (...children) => h("span", { class: "prose" }, children);
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);
export const notice = (text, tone = "") => h("p", { class: `notice ${tone}` }, [text].flat().map(message));
export const button = (text, onclick, style) => h("button", { type: "button", class: style, onclick }, text);
export const field = (label, attributes) => h("label", {}, label, h("input", attributes));
export const numberField = (label, attributes) => field(label, { type: "number", step: "any", ...attributes });

/** Label and value pairs. Those with no value are left out. */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null && value !== "");
  return h("dl", {}, known.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))));
}

export function table(headings, rows) {
  const head = h("thead", {}, h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text))));
  const body = h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell ?? "–")))));
  return h("div", { class: "scroll" }, h("table", {}, head, body));
}

/** A form that hands its filled-in fields, and the button that was pressed, to `action`. */
export function form(action, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    action(values(event.target), event.submitter?.value);
  };
  return h("form", { class: "stack", onsubmit }, children);
}

export function values(formElement) {
  return Object.fromEntries([...new FormData(formElement)].filter(([, value]) => value !== ""));
}

/** An element that shows what `work` resolves to, or why it failed. */
export function later(work, waiting = "Loading…") {
  const box = stack(muted(waiting));
  work().then((content) => fill(box, content), (error) => fill(box, notice(error.message, "bad")));
  return box;
}
