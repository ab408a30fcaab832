// The frame around every page, and which page an address shows.

import { ApiError, get, keepKey, key } from "./api.js";
import { fill, h } from "./dom.js";
import { backtestPage } from "./pages/backtest.js";
import { cataloguePage } from "./pages/catalogue.js";
import { forecastPage } from "./pages/forecast.js";
import { modelsPage } from "./pages/models.js";
import { overviewPage } from "./pages/overview.js";
import { runPage } from "./pages/run.js";
import { runsPage } from "./pages/runs.js";
import { seriesPage } from "./pages/series.js";
import { signInPage } from "./pages/sign-in.js";
import { startPage } from "./pages/start.js";
import { versionsPage } from "./pages/versions.js";
import { watchPage } from "./pages/watch.js";
import { watchesPage } from "./pages/watches.js";
import { repaintCharts } from "./parts/chart.js";
import { action, heading, notice, prose } from "./parts/widgets.js";
import { Visit } from "./visit.js";

// An id goes into the API's paths, so it may hold no slash and may not be "..".
const PAGES = [
  [/^$/, overviewPage],
  [/^import$/, startPage],
  [/^series$/, cataloguePage],
  [/^series\/(\d+)$/, seriesPage],
  [/^models$/, modelsPage],
  [/^models\/(\w[\w.-]*)$/, forecastPage],
  [/^models\/(\w[\w.-]*)\/versions$/, versionsPage],
  [/^runs$/, runsPage],
  [/^runs\/([\w-]+)$/, runPage],
  [/^backtests\/([\w-]+)$/, backtestPage],
  [/^watches$/, watchesPage],
  [/^watches\/(\d+)$/, watchPage],
];
const element = (selector) => document.querySelector(selector);
const main = element("main");
let visit;

function report(error) {
  if ([401, 404].includes(error?.status)) return show();
  fill(element("#trouble"), error && prose(error.message)).hidden = !error;
}

async function countAlerts() {
  const { items, next } = await get("alerts", { status: "firing", limit: 99 });
  const badge = fill(
    element("#firing"),
    `${items.length}${next ? "+" : ""}`,
    h("span.unseen", " firing"),
  );
  badge.hidden = !items.length;
}

async function contentOf(own) {
  const [pattern, page] = PAGES.find(([pattern]) => pattern.test(own.path)) ?? [];
  try {
    if (!page) throw new ApiError(404, "There is no such page.");
    // Counting alerts also reveals whether the service needs a key.
    return (await Promise.all([page(own, pattern.exec(own.path)[1]), countAlerts()]))[0];
  } catch (error) {
    own.leave();
    if ([401, 403].includes(error.status)) {
      const refusal = (key() || error.status === 403) && error.message;
      keepKey(null);
      return signInPage(refusal, show);
    }
    if (!(error instanceof ApiError || error.name === "AbortError")) reportError(error);
    return [
      heading(error.status === 404 ? "Not found" : "This page cannot be shown"),
      notice("error", error.message),
      h("p.row", action("Try again", show), h("a", { href: "#/" }, "Go to the start")),
    ];
  }
}

async function show(event) {
  visit?.leave();
  const own = (visit = new Visit(report));
  for (const link of document.querySelectorAll("nav a[data-section]")) {
    link.ariaCurrent = link.dataset.section.split(" ").includes(own.path.split("/")[0])
      ? "page"
      : null;
  }
  main.ariaBusy = "true";
  const content = await contentOf(own);
  if (visit !== own) return;
  report(null);
  fill(fill(main), content).ariaBusy = null;
  element("#sign-out").hidden = !key();
  document.title = `${element("h1").textContent} · Forerun`;
  if (event?.type === "hashchange") scrollTo(0, 0);
  (element("[autofocus]") ?? (event?.type === "hashchange" ? main : null))?.focus({
    preventScroll: true,
  });
}

function setting(name, apply) {
  const select = element(`#${name}`);
  select.value = localStorage.getItem(`forerun.${name}`) ?? select.value;
  select.addEventListener("change", () => {
    localStorage.setItem(`forerun.${name}`, select.value);
    apply();
  });
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  const { value } = element("#theme");
  document.documentElement.classList.toggle(
    "dark",
    value === "system" ? prefersDark.matches : value === "dark",
  );
  repaintCharts();
}

setting("zone", () => (visit.onZoneChange ?? show)());
setting("theme", applyTheme);
prefersDark.addEventListener("change", applyTheme);
element("#skip").addEventListener("click", () => main.focus());
element("#sign-out").addEventListener("click", () => {
  keepKey(null);
  element("#firing").hidden = true;
  show();
});
addEventListener("hashchange", show);
// Ignore a failure of this count, because each page reports its own errors.
setInterval(() => document.hidden || visit.signal.aborted || countAlerts().catch(() => {}), 5_000);
applyTheme();
show();
