// Readings and forecasts as the traces of a chart.

import { get, ifThere } from "../api.js";
import { position, rangeOf } from "../format.js";

const STRETCHES = 1_000;
const HISTORY_HORIZONS = 4;

/** The longest interval that is not drawn as a gap. It is longer for an irregular logger. */
function longestUsual(first, last, count) {
  const distances = first
    .flatMap((start, n) => [n ? start - last[n - 1] : 0, (last[n] - start) / (count[n] - 1)])
    .filter((distance) => distance > 0)
    .sort((a, b) => a - b);
  const quantile = (share) => distances[Math.floor(share * (distances.length - 1))];
  return (quantile(0.75) < 1.25 * quantile(0.25) ? 1.75 : 6) * quantile(0.75);
}

/** The readings in a range, or all. Many readings become a band from lowest to highest. */
export async function readingsTrace(series, clock, range, signal) {
  const query = { series, limit: STRETCHES, ...(range && rangeOf(range, clock)) };
  const summary = await ifThere(get("points/summary", query, signal));
  const { count = [], min, max } = summary ?? {};
  const [first, last] = [summary?.first ?? [], summary?.last ?? []].map((times) =>
    times.map(position),
  );
  const tooNarrowToSee = (last.at(-1) - first[0]) / STRETCHES / 2;
  const longest = Math.max(longestUsual(first, last, count), tooNarrowToSee);
  const trace = {
    label: "Readings",
    colour: "reading",
    width: 1.25,
    shade: 0.45,
    x: [],
    low: [],
    high: [],
    gaps: [],
  };
  const add = (...point) =>
    [trace.x, trace.low, trace.high].forEach((list, n) => list.push(point[n]));
  first.forEach((start, n) => {
    if (start - last[n - 1] > longest) {
      add((start + last[n - 1]) / 2, null, null);
      trace.gaps.push([last[n - 1], start]);
    }
    add((start + last[n]) / 2, min[n], max[n]);
  });
  trace.readings = count.reduce((sum, one) => sum + one, 0);
  return trace.readings === count.length ? { ...trace, y: trace.low } : trace;
}

/** The widest band first, so that it lies behind. */
export function forecastTraces(
  { times, values, quantiles },
  label = "Forecast",
  colour = "accent",
) {
  const x = times.map(position);
  const band = (name, low, high, shade) =>
    quantiles[low] && { label: name, colour, shade, x, low: quantiles[low], high: quantiles[high] };
  const bands = [
    band("95% band", "0.025", "0.975", 0.13),
    band("80% band", "0.1", "0.9", 0.22),
  ].filter(Boolean);
  // One step has no width, so its band is drawn as two dots.
  return [
    ...bands.map((own) => ({ ...own, width: x.length === 1 ? 1 : 0 })),
    { label, colour, x, y: values },
  ];
}

/** A forecast after the readings of its last few horizons, which are the first trace. */
export async function outlookPicture(made, limits, unit, signal) {
  const [origin, end] = [position(made.origin), position(made.times.at(-1))];
  const step = (end - origin) / made.times.length;
  const range = [
    origin - HISTORY_HORIZONS * Math.max(made.times.length, 12) * step,
    end + step / 2,
  ];
  const clock = typeof made.origin === "string";
  const history = await readingsTrace(made.series, clock, range, signal);
  range[0] = Math.min(history.x[0] ?? range[0], origin);
  const sides = limits.flatMap(({ above, below }) => [above, below]).filter((side) => side != null);
  return { traces: [history, ...forecastTraces(made)], clock, range, unit, origin, limits: sides };
}
