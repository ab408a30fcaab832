// A forecast's main figures, and its table of values.

import { h } from "../dom.js";
import { amount, digitsFor, number, percent, steps, when } from "../format.js";
import { facts, table } from "./widgets.js";

const bandOf = ({ quantiles }, n) => [quantiles["0.1"].at(n), quantiles["0.9"].at(n)];
const large = (label, text, more) => [label, [h("span.large", text), more && h("small", more)]];

export function digitsOf(made) {
  const [low, high] = bandOf(made, 0);
  return digitsFor(Math.max(...made.values.map(Math.abs)), high - low);
}

/** `shape` is from `shaped`, and `newest` is the newest reading. */
export function headline(made, unit, { axis, shareOn }, newest) {
  const length = steps(made.times.length, made.step);
  if (shareOn != null)
    return facts([
      large(`Over the next ${length}`, `On for about ${percent(shareOn)} of the time`),
    ]);
  const figure = (label, n, shown = axis?.reading ?? Number, digits = digitsOf(made)) => {
    const [low, high] = bandOf(made, n).map((value) => number(shown(value), digits));
    return large(
      label,
      amount(shown(made.values.at(n)), unit, digits),
      `80% sure: ${low} to ${high}`,
    );
  };
  const at = (label, n) => figure(`${label}, ${when(made.times.at(n))}`, n);
  const end = at(`${length} ahead`, -1);
  if (made.kind === "counter" && newest != null)
    return facts([end, figure("Use until then", -1, (total) => Math.max(total - newest, 0), 3)]);
  const extreme = (label, pick) => {
    const n = made.values.indexOf(pick(...made.values));
    return !axis && n > 0 && made.values[n] !== made.values.at(-1) && at(label, n);
  };
  return facts([end, extreme("Highest", Math.max), extreme("Lowest", Math.min)]);
}

export function valuesTable(made) {
  const digits = digitsOf(made);
  const row = (time, n) => [
    when(time),
    ...[made.values[n], ...bandOf(made, n)].map((value) => number(value, digits)),
  ];
  return table(["Time", "#Forecast", "#80% band from", "#to"], made.times.map(row));
}
