// Drawing a forecast so that it makes sense for its series: an angle, a counter, a held value, on
// and off, or one with two likely outcomes.

import { amount, lengthOf, position, steps } from "../format.js";
import { angleAxis } from "./angles.js";

const DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
/** What a request must ask for, so that two outcomes can be found and drawn. */
export const SHAPE_FIELDS = { quantiles: [0.025, ...DECILES, 0.975], samples: 8 };
// The shares below are guesses. A series is on and off if few of its values lie in the middle half
// of their range, where a sine has a third.
const MOST_IN_THE_MIDDLE = 0.12;
// A step has two outcomes if one gap between deciles takes this much of its 80% band. A normal
// distribution's widest takes 0.17. A forecast has two if enough of its steps do.
const WIDE_GAP = 0.6;
const ENOUGH_STEPS = 0.15;

const decilesAt = ({ quantiles }, n) => DECILES.map((level) => quantiles[level][n]);
const shareOf = (items, test) => items.filter(test).length / items.length;

/** The level between off and on, or null if the paths do not keep to two levels. */
function switchLevel({ samples }) {
  const values = samples.flat().sort((a, b) => a - b);
  const [low, high] = [0.05, 0.95].map((share) => values[Math.floor(share * values.length)]);
  const middle = (low + high) / 2;
  const between = shareOf(values, (value) => Math.abs(value - middle) <= (high - low) / 4);
  return values.length >= 80 && between < MOST_IN_THE_MIDDLE ? middle : null;
}

function hasTwoOutcomes(made) {
  const isSplit = (_, n) => {
    const own = decilesAt(made, n);
    const gaps = own.slice(1).map((value, k) => value - own[k]);
    // A wide gap at either end is only a long tail.
    return Math.max(...gaps.slice(1, -1)) > WIDE_GAP * (own.at(-1) - own[0]);
  };
  return shareOf(made.values, isSplit) >= ENOUGH_STEPS;
}

/** Readings as traces. An angle's are dots, since a line would cross the chart at each wrap. */
export function readingsOfKind(trace, kind) {
  // A held value lasts through a silence, so that is no gap.
  if (kind === "held") return [{ ...trace, stepped: true, gaps: [], bridged: true }];
  if (kind !== "angle") return [trace];
  const dots = (y) => ({ ...trace, y, dots: true });
  return trace.y ? [dots(trace.y)] : [dots(trace.low), { ...dots(trace.high), unlisted: true }];
}

function asAngle(picture, made) {
  const [history, ...forecast] = picture.traces;
  const axis = angleAxis(made.values, history.low, picture.unit);
  const moved = (values) => values?.map((value, n) => value + axis.shift(made.values[n]));
  const traces = [
    ...readingsOfKind(history, "angle").map((own) => ({ ...own, y: own.y.map(axis.place) })),
    ...forecast.map((own) => ({
      ...own,
      y: moved(own.y),
      low: moved(own.low),
      high: moved(own.high),
    })),
  ];
  const limits = picture.limits.map(axis.place);
  return { picture: { ...picture, traces, limits, reading: axis.reading }, axis };
}

function asCounter(picture, made) {
  const [{ x, high }] = picture.traces;
  const [step, times] = [lengthOf(made.step ?? 1), made.times.map(position)];
  const usePerStep = (places, totals) =>
    totals.map((total, n) => {
      const use = total - totals[n - 1];
      const isKnown = total !== null && totals[n - 1] != null && use >= 0;
      return isKnown ? (use * step) / (places[n] - places[n - 1]) : null;
    });
  const traces = [
    { label: "Used", colour: "reading", width: 1.25, x, y: usePerStep(x, high) },
    { label: "Expected", colour: "accent", x: times, y: usePerStep(times, made.values) },
  ];
  const detail = made.step && {
    title: `Use in ${steps(1, made.step)}`,
    picture: { ...picture, traces, limits: [], fromZero: true },
  };
  return { picture, detail };
}

function pathTraces(made, count, stepped) {
  const x = made.times.map(position);
  return made.samples.slice(0, count).map((y, n) => ({
    label: count > 1 ? "Possible courses" : "One possible course",
    colour: "accent",
    width: count > 1 ? 1 : 1.5,
    x,
    y,
    stepped,
    unlisted: n > 0,
  }));
}

function asOnAndOff(picture, made, level) {
  const y = made.values.map((_, n) => 100 * shareOf(decilesAt(made, n), (value) => value > level));
  const chance = { label: "Chance", colour: "accent", x: made.times.map(position), y };
  const history = { ...picture.traces[0], stepped: true };
  // One horizon of the past is enough, since many cycles blur into a block.
  const [from, until] = picture.range;
  const range = [Math.max(from, 2 * picture.origin - until), until];
  return {
    picture: { ...picture, range, traces: [history, ...pathTraces(made, 1, true)] },
    note: "It switches between two levels, and a band would only cover both.",
    detail: {
      title: `Chance of being on, above ${amount(level, picture.unit, 3)}`,
      picture: {
        ...picture,
        range,
        traces: [chance],
        limits: [],
        unit: "%",
        fromZero: true,
        top: 100,
      },
    },
    shareOn: shareOf(made.samples.flat(), (value) => value > level),
  };
}

/**
 * The `picture` to draw in place of the plain one, whose first trace is the readings. There may
 * also be a `note`, a second chart as `detail`, an angle's `axis`, or the `shareOn` of the time.
 */
export function shaped(picture, made) {
  if (made.kind === "angle") return asAngle(picture, made);
  if (made.kind === "counter") return asCounter(picture, made);
  const level = made.samples ? switchLevel(made) : null;
  if (level !== null) return asOnAndOff(picture, made, level);
  const stepped = made.kind === "held";
  const [history] = readingsOfKind(picture.traces[0], made.kind);
  const forecast = picture.traces.slice(1).map((trace) => ({ ...trace, stepped }));
  if (!(made.samples && hasTwoOutcomes(made)))
    return { picture: { ...picture, traces: [history, ...forecast] } };
  return {
    picture: { ...picture, traces: [history, ...pathTraces(made, made.samples.length, stepped)] },
    note: "It may go one of two ways, with little between them. Each line is one possible course.",
  };
}
