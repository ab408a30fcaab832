// All the series.

import { h } from "../dom.js";
import { number, when } from "../format.js";
import { to } from "../links.js";
import { empty, heading, link, searchable, table } from "../parts/widgets.js";

function list(items, { search }) {
  if (!items.length && search) return empty("No series has those words in its name.");
  if (!items.length) {
    return empty(
      "There are no readings yet. ",
      link("#/", "Drop in a file"),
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

export const cataloguePage = async (visit) => [
  heading("Series"),
  await searchable(visit, "series", "Search series", list),
];
