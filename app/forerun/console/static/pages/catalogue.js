// All the series.

import { h } from "../dom.js";
import { number, when } from "../format.js";
import { to } from "../links.js";
import { seriesFilters } from "../parts/filters.js";
import { selectionCard } from "../parts/selection-cards.js";
import { card, empty, heading, link, pager, table } from "../parts/widgets.js";

function list(items, { search, tag }) {
  if (!items.length && (search || tag)) return empty("No series matches.");
  if (!items.length) {
    return empty(
      "There are no readings yet. ",
      link("#/import", "Drop in a file"),
      ", or point a collector at this address, as the ",
      link("docs#/Collectors", "API page"),
      " shows.",
    );
  }
  const row = ({ id, name, unit, points, first, last }) => [
    link(to.series(id), name),
    unit,
    number(points),
    h("span.times", when(first)),
    h("span.times", when(last)),
  ];
  return table(["Name", "Unit", "#Readings", "First", "Newest"], items.map(row));
}

export async function cataloguePage(visit) {
  const filters = seriesFilters(visit, (query) => found.load(query));
  const selection = await selectionCard(visit, filters);
  const hint = h("p.muted", "Open one for its forecast. To watch many, search or give a tag.");
  const show = (items, query) => {
    filters.suggest(items);
    selection.hidden = !(items.length && filters.selector());
    hint.hidden = !items.length || !selection.hidden;
    return list(items, query);
  };
  const found = pager(visit, "series", 50, show);
  await found.load(filters.query());
  return [heading("Series"), filters.node, hint, selection, card(null, found.node)];
}
