// A watch's past forecasts against what happened.

import { get, ifThere } from "../api.js";
import { fill, h } from "../dom.js";
import { amount, counted, number, percent, position } from "../format.js";
import { Chart } from "./chart.js";
import { errorChart, errorPicture } from "./scores.js";
import { forecastTraces, readingsTrace } from "./traces.js";
import { card, empty, field, notice, table } from "./widgets.js";
import { coverageWords, skillWords } from "./words.js";

/** What each forecast said of the time `ahead` steps on, as one forecast. `issued` is newest first. */
function saidAhead(issued, ahead) {
  const own = [
    ...new Map(
      issued.filter(({ times }) => times.length >= ahead).map((one) => [one.times[ahead - 1], one]),
    ).values(),
  ];
  own.sort((a, b) => position(a.times[ahead - 1]) - position(b.times[ahead - 1]));
  const at = (pick) => own.map((one) => pick(one)[ahead - 1]);
  const edge = (level) => [level, at(({ quantiles }) => quantiles[level])];
  return {
    times: at(({ times }) => times),
    values: at(({ values }) => values),
    quantiles: Object.fromEntries(["0.1", "0.9"].map(edge)),
  };
}

function reliability({ reliability: bins }) {
  const bar = (share) =>
    h("span.share", h("meter", { value: share, "aria-hidden": "true" }), h("span", percent(share)));
  const row = ({ forecasts, probability, crossed }) => [
    bar(probability),
    bar(crossed),
    `${number(Math.round(crossed * forecasts))} of ${number(forecasts)}`,
  ];
  return bins.length
    ? [
        h(
          "p.muted",
          "Past forecasts of the limits, grouped by the chance that they gave. With good odds, the two bars of a row match.",
        ),
        table(["#Chance given", "#Came true", "#Forecasts"], bins.map(row)),
      ]
    : h("p.muted", "No forecast of a limit has run its course yet.");
}

export function trackRecord(visit, model) {
  const [summary, odds, trouble] = [h("div"), h("div"), h("div")];
  const [past, errors] = [
    new Chart("Earlier forecasts over the readings that followed", { height: 280 }),
    errorChart(),
  ];
  let state;

  const drawPast = visit.latest(async (signal) => {
    const { issued, series, unit } = state;
    const said = saidAhead(issued, ahead.valueAsNumber);
    if (!said.times.length) return;
    const [clock, range] = [
      typeof said.times[0] === "string",
      [position(issued.at(-1).origin), position(said.times.at(-1))],
    ];
    const readings = await readingsTrace(series, clock, range, signal);
    past.draw({
      traces: [
        readings,
        ...forecastTraces(
          said,
          `Forecast ${counted(ahead.valueAsNumber, "step")} earlier`,
          "tone-1",
        ),
      ],
      clock,
      unit,
      range,
    });
  });
  const redraw = () =>
    drawPast().then(
      () => fill(trouble),
      (error) => fill(trouble, notice("error", error.message)),
    );
  const ahead = h("input", { type: "range", min: 1, value: 1, oninput: redraw });
  const scored = h("div", h("div.fields", field("Steps earlier", ahead)), past.node, trouble);
  const figures = h(
    "div.columns",
    card("Error per step, in service", errors.node),
    card("Did the odds hold?", odds),
  );

  async function refresh(watch, series, unit) {
    const [record, { items: issued }] = await Promise.all([
      ifThere(get(`models/${model}/track-record`, { series })),
      get(`watches/${watch}/forecasts`, { series, limit: 150 }),
    ]);
    scored.hidden = figures.hidden = !record?.readings || !issued.length;
    if (scored.hidden)
      return fill(
        summary,
        empty(
          "Nothing is scored yet. That starts when a reading arrives for a time that the watch has forecast.",
        ),
      );
    ahead.max = issued[0].times.length;
    if (!state) ahead.value = Math.ceil(ahead.max / 4);
    state = { issued, series, unit };
    const words = `Over ${counted(record.readings, "reading")}, it was off by ${amount(record.mae, unit, 3)} on average.`;
    fill(summary, h("p", `${words} ${skillWords(record)} ${coverageWords(record.coverage_80)}`));
    errors.draw(
      errorPicture(
        [{ label: "Forecasts", colour: "accent", y: record.per_step.mae }],
        record.per_step.naive_mae,
        unit,
      ),
    );
    fill(odds, reliability(record.crossings));
    await drawPast();
  }
  scored.hidden = figures.hidden = true;
  fill(summary, empty("There is no forecast to score yet."));
  return { nodes: [card("Track record", summary, scored), figures], refresh };
}
