// What is firing, and all the watches.

import { h } from "../dom.js";
import { chance, happened, steps } from "../format.js";
import { to } from "../links.js";
import { alertsPager } from "../parts/alerts.js";
import { badge, card, empty, heading, link, pager, prose, table } from "../parts/widgets.js";
import { limitWords, watchedWords } from "../parts/words.js";

function row(watch) {
  const { id, status, error, every, limits, latest, series_count: count, last_tick: tick } = watch;
  const outlook = (limit) =>
    h(
      "div",
      limitWords(limit),
      "first_crossing" in limit && [": ", h("strong", chance(limit.probability))],
    );
  return [
    [link(to.watch(id), watchedWords(watch)), count > 1 && h("small", `${count} series`)],
    [badge(status), error && h("small", prose(error))],
    limits.length ? (latest?.current ? latest.limits : limits).map(outlook) : "None",
    h("span.times", steps(1, every)),
    h("span.times", happened(tick)),
  ];
}

function watchesTable(watches) {
  if (!watches.length)
    return empty(
      "Nothing is watched yet. Open a ",
      link("#/series", "series"),
      ", set a limit, and press “Watch it”.",
    );
  return table(
    ["Watch of", "Status", "Limits, and their odds", "Every", "Last check"],
    watches.map(row),
  );
}

export async function watchesPage(visit) {
  const lists = [
    alertsPager(visit, 10, { status: "firing" }, "No alert is firing."),
    alertsPager(visit, 10, { status: "pending" }, "None."),
    pager(visit, "watches", 25, watchesTable),
    alertsPager(visit, 10, { status: "resolved" }, "None yet."),
  ];
  await visit.every(3, () => Promise.all(lists.map((list) => list.load())));
  return [
    heading("Watches"),
    card("Firing now", lists[0].node),
    card("Pending, and not sent yet", lists[1].node),
    card("All watches", lists[2].node),
    card("Resolved alerts", lists[3].node),
  ];
}
