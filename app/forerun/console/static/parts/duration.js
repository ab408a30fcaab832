// A length of time, picked as a number and a unit.

import { h } from "../dom.js";
import { lengthOf, position } from "../format.js";
import { select } from "./widgets.js";

const SECONDS = { d: 86_400, h: 3_600, min: 60, s: 1 };
const NAMES = { s: "seconds", min: "minutes", h: "hours", d: "days" };
const ROUND_HORIZONS = ["365d", "90d", "30d", "7d", "2d", "1d", "6h", "1h", "15min", "1min"];

const partsOf = (text) => /^(\d+)(d|h|min|s|)$/.exec(text ?? "")?.slice(1);
export const secondsOf = (text) => partsOf(text)[0] * SECONDS[partsOf(text)[1]];

/** In the largest unit that gives a whole number, as in `36h`. */
export function written(seconds) {
  const unit = Object.keys(SECONDS).find((own) => seconds % SECONDS[own] === 0);
  return unit ? `${seconds / SECONDS[unit]}${unit}` : null;
}

/** A model's horizon: a duration where that is round, and else its number of steps. */
export const trainedHorizon = ({ horizon, step }) =>
  (typeof step === "string" && !/^P\d+[YM]/.test(step) && written(horizon * lengthOf(step))) ||
  horizon;

/** A round horizon of up to a fifth of the history, with between 6 and 10,000 readings in it. */
export function usualHorizon({ clock, first, last, points }) {
  const history = position(last) - position(first);
  const readingsIn = (text) => (secondsOf(text) * (points - 1)) / history;
  const fits = (text) => secondsOf(text) <= history / 5 && readingsIn(text) <= 10_000;
  const round = clock && ROUND_HORIZONS.find(fits);
  return round && readingsIn(round) >= 6
    ? round
    : Math.max(Math.min(24, Math.floor(points / 5)), 1);
}

/**
 * `value()` is a duration such as `30d`, a number of steps, or undefined if it is empty. `steps`
 * names that unit if it is offered, and without a `clock` there is no other.
 */
export function durationField(label, given, { clock = true, steps, placeholder, onChange } = {}) {
  const units = [...(clock ? Object.entries(NAMES) : []), ...(steps ? [["", steps]] : [])];
  const [count, chosen] = partsOf(given) ?? [null, clock ? "min" : ""];
  const input = h("input", {
    type: "number",
    min: 1,
    max: 999_999,
    value: count,
    placeholder,
    required: !placeholder,
    oninput: onChange,
  });
  const unit = select(units, { "aria-label": `Unit of “${label}”`, onchange: onChange }, chosen);
  return {
    node: h("div.field.duration", h("label", h("span", label), input), unit),
    isValid: () => input.validity.valid,
    report: () => input.reportValidity(),
    value() {
      if (input.value === "") return undefined;
      return unit.value ? `${input.valueAsNumber}${unit.value}` : input.valueAsNumber;
    },
  };
}

/** How many of a model's steps cover a horizon. */
export const stepsIn = (horizon, step) =>
  typeof horizon === "number" ? horizon : Math.ceil(secondsOf(horizon) / lengthOf(step) - 1e-9);
