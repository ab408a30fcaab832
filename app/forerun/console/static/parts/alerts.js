// Alerts as a table.

import { h } from "../dom.js";
import { happened } from "../format.js";
import { to } from "../links.js";
import { badge, link, pager, prose, table } from "./widgets.js";

export const ALERT_NAMES = {
  limit: "Limit",
  anomaly: "Unexpected reading",
  silent: "Silent sensor",
  stuck: "Stuck sensor",
  accuracy: "Lost accuracy",
  failing: "Failing watch",
};

function alertsTable(alerts) {
  const row = ({ status, kind, watch, model, series, message, started, resolved }) => [
    badge(status),
    [link(to.watch(watch, { series }), series ?? model), h("small", ALERT_NAMES[kind] ?? kind)],
    h("span.sentence", prose(message)),
    h("span.times", happened(started), resolved && h("small", `to ${happened(resolved)}`)),
  ];
  return table(["Status", "Series", "What", "When"], alerts.map(row));
}

/** `none` is the text to show if `query` finds no alert. */
export const alertsPager = (visit, limit, query, none) =>
  pager(
    visit,
    "alerts",
    limit,
    (items) => (items.length ? alertsTable(items) : h("p.muted", none)),
    query,
  );
