// Shows the page that the address names, or the login form.

import { analyzePage } from "./analyze-page.js";
import { answerPages } from "./answer-pages.js";
import { access, getAtOnce } from "./api.js";
import { curvePage, overlayPage } from "./curve-page.js";
import { curvesPage } from "./curves-page.js";
import { fill } from "./dom.js";
import { loginPage, logoutButton } from "./login.js";
import { CONDITIONS, offeredElsewhere } from "./messages.js";
import { startMonitor, stopMonitor, watchStations } from "./monitor.js";
import "./number-fields.js";
import { currentRoute } from "./routes.js";
import { runsPage } from "./runs-page.js";
import { seriesPage } from "./series-page.js";
import { stationsPage } from "./stations-page.js";

const PAGES = new Map([
  ["stations", [stationsPage, "stations"]],
  ["curves", [curvesPage, "curves"]],
  ["curve", [curvePage, "curves"]],
  ["overlay", [overlayPage, "curves"]],
  ["series", [seriesPage, "series"]],
  ["runs", [runsPage, "runs"]],
  ["analyze", [analyzePage, "analyze"]],
  ...answerPages.map(([name, page]) => [name, [page, null]]),
]);
const main = document.getElementById("page");
let lockedOut = false;
let footer = null;

function show() {
  if (lockedOut) return;
  const { name, query } = currentRoute();
  const [page, tab] = PAGES.get(name) ?? PAGES.get("stations");
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${tab}` ? "page" : null;
  }
  watchStations(null);
  fill(main, page(query), footer);
  scrollTo(0, 0);
}

function askForToken() {
  if (lockedOut) return;
  lockedOut = true;
  stopMonitor();
  fill(main, loginPage());
}

/** A page's title is its heading, which may arrive later than the page. */
function nameTheTab() {
  const heading = main.querySelector("h1") ?? document.querySelector("nav [aria-current]");
  const title = heading ? `${heading.textContent} · ivstation` : "ivstation";
  if (document.title !== title) document.title = title;
}

new MutationObserver(nameTheTab).observe(main, { childList: true, subtree: true });
offeredElsewhere(main, CONDITIONS, "under “Edit” on the curve's page");
access.addEventListener("login", askForToken);
addEventListener("hashchange", show);
// A file dropped beside the drop zone must not replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

const session = await getAtOnce(["session"], 5000).catch(() => ({}));
if (session.login_required && !session.logged_in) askForToken();
else {
  if (session.login_required) footer = logoutButton();
  show();
  startMonitor();
}
