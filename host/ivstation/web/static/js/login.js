// The token goes to the host once, in exchange for a cookie. The page does not keep it.

import { logIn, logOut } from "./api.js";
import { button, card, field, fill, form, h, muted, notice, stack } from "./dom.js";

const reloadAfter = (call, outcome) =>
  call.then(() => location.reload(), (error) => fill(outcome, notice(error.message, "bad")));

export function loginPage() {
  const outcome = stack();
  const fields = form(
    ({ token }) => reloadAfter(logIn(token.trim()), outcome),
    field("Token", { name: "token", type: "password", required: true, autocomplete: "current-password" }),
    h("button", { class: "primary" }, "Log in"),
  );
  const hint = muted("This host controls heaters. Enter the web token that was made with its credentials.");
  return h("div", { class: "narrow" }, card("Log in", hint, fields, outcome));
}

export function logoutButton() {
  const outcome = stack();
  return h("footer", {}, button("Log out", () => reloadAfter(logOut(), outcome)), outcome);
}
