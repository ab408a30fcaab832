// One series: its readings at any zoom, and what can be started from it.

import { call, get, ifThere, post } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, number, position, rangeOf, when } from "../format.js";
import { to } from "../links.js";
import { Chart } from "../parts/chart.js";
import { readingsTrace } from "../parts/traces.js";
import { horizonField, modelNameFor, startBacktest } from "../parts/training.js";
import {
  action,
  card,
  deletion,
  empty,
  facts,
  field,
  form,
  heading,
  notice,
  select,
} from "../parts/widgets.js";

// Each row: a button's label, its factor on the range's width, and its shift in widths.
const MOVES = [
  ["Earlier", 1, -0.5],
  ["Zoom in", 0.25, 0],
  ["Zoom out", 4, 0],
  ["Later", 1, 0.5],
  ["All", Infinity, 0],
];

async function zoomable(visit, id, onSeries) {
  const [caption, slot] = [h("span.muted"), h("div")];
  let series,
    range = visit.query.from ? [visit.query.from, visit.query.to].map(Number) : null;
  if (!(range?.[0] < range?.[1])) range = null;
  const whole = () => [position(series.first), position(series.last)];

  const draw = visit.latest(async (signal) => {
    if (!series.points) return fill(slot, empty("This series has no readings."));
    const trace = await readingsTrace(series.name, series.clock, range, signal);
    chart.draw({ traces: [trace], clock: series.clock, unit: series.unit, range });
    const drawn = trace.y ? "" : ", drawn from lowest to highest";
    fill(
      caption,
      `${counted(trace.readings, "reading")}${drawn}${trace.gaps.length ? `, with ${counted(trace.gaps.length, "gap")} shaded` : ""}. Drag to zoom.`,
    );
    fill(slot);
  });

  function view(middle, width) {
    const [first, last] = whole();
    width = Math.max(width, series.clock ? 0.004 : 4);
    const from = Math.min(Math.max(middle - width / 2, first), last - width);
    range = width < last - first ? [from, from + width] : null;
    visit.remember({ from: range?.[0], to: range?.[1] });
    return draw().catch((error) => fill(slot, notice("error", error.message)));
  }

  const chart = new Chart("The readings over time", {
    height: 380,
    onRange: ([from, to]) => view((from + to) / 2, to - from),
  });
  const buttons = MOVES.map(([label, factor, shift]) => {
    const move = () => {
      const [from, to] = range ?? whole();
      view((from + to) / 2 + shift * (to - from), factor * (to - from || 1));
    };
    return h("button", { type: "button", onclick: move }, label);
  });
  await visit.every(5, async () => {
    const before = series;
    onSeries((series = await get(`series/${id}`)));
    if (["points", "last", "unit"].some((field) => series[field] !== before?.[field])) await draw();
  });
  return {
    series,
    node: card(null, chart.node, slot, series.points > 0 && h("p.row", buttons, caption)),
  };
}

async function trainingCard(visit, { name: series, clock, points, first, last }) {
  const usual = (position(last) - position(first)) / points;
  const { from } = rangeOf(
    [Math.max(position(last) - 100 * usual, position(first)), position(last)],
    clock,
  );
  const [strategies, name, recent] = await Promise.all([
    get("strategies"),
    modelNameFor(series),
    get("points", { series, from, limit: 200 }),
  ]);
  const horizon = horizonField();
  horizon.describe({ points, first, last }, recent.times);
  const model = h("input", {
    value: name,
    required: true,
    maxlength: 100,
    pattern: "[A-Za-z0-9][\\w.\\-]*",
    title: "Letters, digits, dots, hyphens and underscores",
  });
  const strategy = select(
    strategies.items.map((one) => [one.name, one.name]),
    {},
    "auto",
  );
  const train = async () => {
    const known = await ifThere(get(`models/${encodeURIComponent(model.value)}`));
    const other = known?.versions.find(({ version }) => version === known.live)?.series ?? series;
    if (
      other !== series &&
      !confirm(`The model ${model.value} forecasts ${other}. Make it forecast this series instead?`)
    )
      return;
    const run = await post("runs", {
      model: model.value,
      series,
      horizon: horizon.value(),
      strategy: strategy.value,
    });
    visit.go(to.run(run.id, { then: "forecast" }));
  };
  const backtest = () => startBacktest(visit, strategy.value, { series, horizon: horizon.value() });
  const fields = [
    horizon.node,
    field("Strategy", strategy, "auto combines the best"),
    field("Model's name", model),
  ];
  return card(
    "Forecast it",
    form(fields, "Train and forecast", train, action("Backtest on its past", backtest)),
  );
}

const KINDS = [
  ["auto", "Find out"],
  ["gauge", "Gauge: a sampled quantity"],
  ["counter", "Counter: a running total"],
  ["held", "Held: sent when it changes"],
  ["angle", "Angle: wraps at a full turn"],
];

function boundsCard({ id, unit, min, max, kind }) {
  const bound = (value) => h("input", { type: "number", step: "any", value });
  const [unitInput, kindInput, low, high, saved] = [
    h("input", { value: unit, maxlength: 500 }),
    select(KINDS, {}, kind),
    bound(min),
    bound(max),
    h("span.muted", { role: "status" }),
  ];
  const save = async () => {
    const [min, max] = [low, high].map(({ value }) => (value === "" ? null : Number(value)));
    fill(saved);
    const body = { unit: unitInput.value || null, kind: kindInput.value, min, max };
    await call("PATCH", `series/${id}`, { body });
    fill(saved, "Saved.");
  };
  const fields = [
    field("Unit", unitInput),
    field("Kind", kindInput),
    field("Least possible", low),
    field("Most possible", high),
  ];
  return card(
    "What the sensor can read",
    h("p.muted", "Forecasts stay inside these bounds."),
    form(fields, "Save", save, saved),
  );
}

export async function seriesPage(visit, id) {
  const about = h("div");
  const { series, node } = await zoomable(visit, id, ({ points, unit, first, last, tags }) => {
    fill(
      about,
      facts([
        ["Readings", number(points)],
        unit && ["Unit", unit],
        ["First", when(first)],
        ["Newest", when(last)],
        ...Object.entries(tags),
      ]),
    );
  });
  return [
    heading(
      series.name,
      deletion(visit, `series/${id}`, `Delete ${series.name} and all its readings?`),
    ),
    about,
    node,
    h("div.columns", series.points > 0 && (await trainingCard(visit, series)), boundsCard(series)),
  ];
}
