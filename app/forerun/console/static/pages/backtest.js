// One backtest: each strategy's past forecasts over what happened.

import { get, seriesNamed } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, number, percent, position, span } from "../format.js";
import { Chart, tone } from "../parts/chart.js";
import { errorChart, errorPicture } from "../parts/scores.js";
import { isUnderWay, jobCard } from "../parts/training.js";
import { card, heading, notice, table, warnings } from "../parts/widgets.js";
import { skillOf } from "../parts/words.js";

/** The indexes of windows that do not overlap, since a line has one value at a time. */
function apart(windows) {
  const kept = [];
  windows.forEach(({ times }, n) => {
    if (!kept.length || position(times[0]) > position(windows[kept.at(-1)].times.at(-1)))
      kept.push(n);
  });
  return kept;
}

function overlay(windows, results, unit) {
  const [kept, clock] = [apart(windows), typeof windows[0].origin === "string"];
  const x = kept.map((n) => windows[n].times.map(position));
  // Each forecast is a line of its own, unless it has only one step.
  const parted = x[0].length > 1;
  const places = x.flatMap((own, n) =>
    parted && x[n + 1] ? [...own, (own.at(-1) + x[n + 1][0]) / 2] : own,
  );
  const joined = (pick) =>
    kept.flatMap((n, at) => (parted && x[at + 1] ? [...pick(n), null] : pick(n)));
  const readings = {
    label: "Readings",
    colour: "reading",
    width: 1.25,
    x: x.flat(),
    y: kept.flatMap((n) => windows[n].actual),
  };
  let range;

  function draw() {
    const shown = results.filter((_, n) => boxes[n].checked);
    const lines = shown.map(({ label, colour, forecasts }) => ({
      label,
      colour,
      x: places,
      y: joined((n) => forecasts[n].values),
    }));
    const [only] =
      shown.length === 1 &&
      shown[0].forecasts[0].quantiles["0.1"] &&
      shown[0].forecasts[0].quantiles["0.9"]
        ? shown
        : [];
    const edge = (level) => joined((n) => only.forecasts[n].quantiles[level]);
    const band = only
      ? [
          {
            label: "80% band",
            colour: only.colour,
            shade: 0.2,
            x: places,
            low: edge("0.1"),
            high: edge("0.9"),
          },
        ]
      : [];
    chart.draw({ traces: [readings, ...band, ...lines], clock, unit, range });
  }

  const view = (wanted) => {
    range = wanted;
    draw();
  };
  const chart = new Chart("Past forecasts over the readings that followed", {
    height: 360,
    onRange: view,
  });
  const boxes = results.map((_, n) =>
    h("input", { type: "checkbox", checked: n === 0, onchange: draw }),
  );
  const newest = () => view([x.at(-Math.min(4, x.length))[0], x.at(-1).at(-1)]);
  draw();
  return card(
    "Forecasts over what happened",
    h(
      "p.row",
      results.map(({ label }, n) => h("label.check", boxes[n], label)),
    ),
    chart.node,
    h(
      "p.row",
      h("button", { onclick: newest }, "Newest"),
      h("button", { onclick: () => view(null) }, "All"),
      h("span.muted", "Drag to zoom."),
    ),
  );
}

function comparison({ results: all, windows }, unit) {
  const isRepeated = (name) => all.filter(({ strategy }) => strategy === name).length > 1;
  const named = all.map((result, n) => ({
    ...result,
    label: result.strategy + (isRepeated(result.strategy) ? ` (${n + 1})` : ""),
    colour: tone(n),
  }));
  const results = named.filter(({ metrics }) => metrics);
  const notes = named.map(({ label, error, warnings: own }) => [
    error && notice("error", `${label}: ${error}`),
    warnings(own.map((text) => `${label}: ${text}`)),
  ]);
  if (!results.length) return notes;
  const row = ({ label, metrics, seconds }) => [
    label,
    number(metrics.mae),
    percent(skillOf(metrics)),
    percent(metrics.coverage_80),
    span(seconds),
  ];
  const lines = results.map(({ label, colour, metrics }) => ({
    label,
    colour,
    y: metrics.per_step.mae,
  }));
  return [
    overlay(windows, results, unit),
    h(
      "div.columns",
      card(
        "Ranking",
        h(
          "p.muted",
          `Over ${counted(windows.length, "forecast")}. A few percent between strategies may be chance.`,
        ),
        table(["Strategy", "#Mean error", "#Skill", "#In the 80% band", "#Took"], results.map(row)),
        notes,
      ),
      card(
        "Error per step",
        errorChart().draw(errorPicture(lines, results[0].metrics.naive.per_step.mae, unit)).node,
      ),
    ),
  ];
}

export async function backtestPage(visit, id) {
  const [job, results] = [jobCard(`backtests/${id}`), h("div")];
  let name;
  await visit.every(1, async () => {
    const backtest = await get(`backtests/${id}`);
    name = backtest.series;
    job.show(backtest);
    if (backtest.status === "succeeded")
      fill(results, comparison(backtest, (await seriesNamed(name))?.unit));
    return isUnderWay(backtest);
  });
  return [heading(`Backtest of ${name}`), job.node, results];
}
