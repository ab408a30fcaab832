// A chart that fits a table's row: readings, the forecast with its band, and the limits.

import { position } from "../format.js";
import { angleAxis } from "./angles.js";

const [WIDTH, HEIGHT, MARGIN] = [180, 44, 3];

function svg(name, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [attribute, value] of Object.entries(attributes)) node.setAttribute(attribute, value);
  node.append(...children);
  return node;
}

/** Angles are moved to the turn nearest the forecast. */
function unwrapped(chart, limits, unit) {
  if (chart.kind !== "angle") return { ...chart, limits };
  const axis = angleAxis(chart.values, chart.min, unit);
  const moved = (values) => values.map((value, n) => value + axis.shift(chart.values[n]));
  const [min, max] = [chart.min, chart.max].map((values) => values.map(axis.place));
  const [values, lower, upper] = [chart.values, chart.lower, chart.upper].map(moved);
  return { ...chart, min, max, values, lower, upper, limits: limits.map(axis.place) };
}

/** `chart` is an item's from the overview. */
export function smallChart(chart, limitForecasts, unit) {
  const sides = limitForecasts.flatMap(({ above, below }) => [above, below]);
  const own = unwrapped(
    chart,
    sides.filter((side) => side != null),
    unit,
  );
  const [past, times] = [chart.past.map(position), chart.times.map(position)];
  const levels = [...own.min, ...own.max, ...own.lower, ...own.upper, ...own.limits];
  const scale = (values, from, to) => {
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return (value) =>
      (from + (to - from) * (most > least ? (value - least) / (most - least) : 0.5)).toFixed(1);
  };
  const [x, y] = [scale([...past, ...times], 1, WIDTH - 1), scale(levels, HEIGHT - MARGIN, MARGIN)];
  const line = (places, values) => places.map((place, n) => `${x(place)},${y(values[n])}`);
  const band = (name, places, low, high) =>
    svg("polygon", {
      class: name,
      points: [...line(places, high), ...line(places, low).reverse()].join(" "),
    });
  return svg(
    "svg",
    { class: "small-chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, "aria-hidden": "true" },
    band("band", times, own.lower, own.upper),
    band("readings", past, own.min, own.max),
    svg("polyline", { class: "forecast", points: line(times, own.values).join(" ") }),
    ...own.limits.map((limit) =>
      svg("line", { class: "limit", x1: 0, x2: WIDTH, y1: y(limit), y2: y(limit) }),
    ),
  );
}
