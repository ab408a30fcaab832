// Every watched series, the most urgent first. With no watch, the page that takes a file.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { chance, number } from "../format.js";
import { to } from "../links.js";
import { ALERT_NAMES } from "../parts/alerts.js";
import { seriesFilters, tagsOf } from "../parts/filters.js";
import { smallChart } from "../parts/small-chart.js";
import { card, empty, heading, link, pager, prose, table } from "../parts/widgets.js";
import { limitWords, nowOr, timeLeft, toneOf } from "../parts/words.js";
import { startPage } from "./start.js";

const REFRESH_SECONDS = 5;

/** The limit that is crossed already, or else likely to be first, or else likeliest. */
function nearest({ latest }) {
  const time = (limit) =>
    limit.already_crossed ? -1 : (timeLeft(limit, latest.origin).median ?? Infinity);
  const sooner = (a, b) => time(a) - time(b) || b.probability - a.probability;
  return latest?.limits.toSorted(sooner)[0];
}

function leftWords(limit, { latest, overdue, expired }) {
  if (overdue) return [h("strong", "Overdue"), h("small", "No reading shows a crossing yet")];
  if (expired) return h("span.muted", "Unknown: the forecast has run out");
  const { about, range, soonest } = timeLeft(limit, nowOr(latest.origin));
  if (about) return [h("strong", about), range && h("small", range)];
  return h("span.muted", soonest ? `Possibly ${soonest}` : "Not in sight");
}

function marks({ paused, status, error, alerts, latest }) {
  if (paused) return h("span.badge.plain", "Paused");
  const count = latest?.warnings.length;
  const title = latest?.warnings.map((text) => h("span", prose(text)).textContent).join("\n");
  return [
    h(
      "span.marks",
      status === "waiting" && h("span.badge.plain", error ? "Waiting" : "Not checked yet"),
      alerts.map((kind) => h("span.badge.bad", `▲ ${ALERT_NAMES[kind] ?? kind}`)),
      count > 0 && h("span.badge.unsure", { title }, `! ${count} warning${count > 1 ? "s" : ""}`),
    ),
    error && h("small", prose(error)),
  ];
}

function row(item) {
  const { watch, series, details, latest, chart } = item;
  const limit = nearest(item);
  // A collector's series has its tags in its name.
  const tags = tagsOf(details).filter((tag) => !series.includes(tag));
  const isCurrent = limit && latest.current;
  return [
    [link(to.watch(watch, { series }), series), tags.length > 0 && h("small", tags.join(", "))],
    item.crossed ? h("strong", "Crossed") : isCurrent ? leftWords(limit, item) : "–",
    isCurrent && !item.expired
      ? [
          h(`span.badge.${toneOf(limit)}`, chance(limit.probability)),
          h("small", limitWords(limit, details?.unit)),
        ]
      : "–",
    chart && smallChart(chart, latest.limits, details?.unit),
    marks(item),
  ];
}

export async function overviewPage(visit) {
  if (!(await get("watches", { limit: 1 })).items.length) return startPage(visit);
  const summary = h("p.lead", { role: "status" });
  const show = (items, { search, tag }, { total, alerting, unchecked }) => {
    filters.suggest(items.map(({ details }) => details));
    const have = alerting === 1 ? "has" : "have";
    fill(
      summary,
      `${alerting ? number(alerting) : "None"} of ${number(total)} watched series ${have} an alert.`,
      unchecked > 0 && ` Only ${number(total - unchecked)} have been checked so far.`,
    );
    if (items.length)
      return table(["Series", "Time left", "Chance", "Course", "Warnings"], items.map(row));
    if (search || tag) return empty("No watched series matches.");
    return empty("No series has been forecast yet. ", link("#/watches", "See the watches"), ".");
  };
  const filters = seriesFilters(visit, (query) => list.load(query));
  const list = pager(visit, "overview", 25, show, filters.query());
  await visit.every(REFRESH_SECONDS, () => list.load());
  return [
    heading("What needs attention?", link("#/series", "Watch more series")),
    summary,
    card(null, filters.node, list.node),
  ];
}
