// Training a model of a series, and measuring what it gains over the quick forecast.

import { get, ifThere, post } from "../api.js";
import { fill, h } from "../dom.js";
import { amount, counted, percent } from "../format.js";
import { to } from "../links.js";
import { isUnderWay, startBacktest } from "./training.js";
import { startRun, trainingOptions } from "./training-options.js";
import { action, card, form, link, notice, warnings } from "./widgets.js";

// With 20 test forecasts, a smaller difference is likely to be chance.
const CLEAR_GAIN = 0.03;

/** Two backtests on the same origins. A run's own scores cover other readings than a quick forecast's. */
async function startComparison({ series, horizon, step, request }) {
  const { strategy, past_covariates, future_covariates, holidays, time_budget } = request;
  const trained = {
    strategies: [strategy],
    past_covariates,
    future_covariates,
    holidays,
    time_budget,
  };
  const { last: until } = (await get("series", { name: series })).items[0];
  const ids = [];
  for (const own of [{ strategies: ["quick"] }, trained])
    ids.push((await post("backtests", { series, horizon, step, until, quantiles: [], ...own })).id);
  return ids;
}

function gainWords(backtests, unit) {
  const [quick, trained] = backtests.map(({ results }) => results?.[0]?.metrics?.mae);
  if (quick == null || trained == null) {
    const why = backtests.map((own) => own.error ?? own.results?.[0]?.error).find(Boolean);
    return notice("warning", `The model is trained, but its gain was not measured. ${why ?? ""}`);
  }
  const gain = quick ? 1 - trained / quick : -Math.sign(trained);
  const verdict =
    Math.abs(gain) < CLEAR_GAIN
      ? "Training made no clear difference."
      : gain > 0
        ? `Training made the errors ${percent(gain)} smaller.`
        : "Training did not help here.";
  const [before, after] = [quick, trained].map((error) => amount(error, unit, 3));
  return h(
    `div.odds.gain.${gain >= CLEAR_GAIN ? "good" : "unsure"}`,
    h("p", h("b", verdict)),
    h(
      "p.muted",
      `Over ${counted(backtests[1].windows.length, "forecast")} of its past, the quick forecast was off by ${before} on average, and the trained one by ${after}. `,
      link(to.backtest(backtests[1].id), "See them"),
    ),
  );
}

/** The ids of the jobs are kept in the address, so that a reload goes on following them. */
export async function improveCard(visit, series, { name, version, horizon, onTrained }) {
  const options = await trainingOptions(name, version);
  const [bar, doing, outcome] = [h("progress", { "aria-label": "Progress" }), h("span"), h("div")];
  let jobs = [];
  const cancel = action("Cancel", () => Promise.all(jobs.map((path) => post(`${path}/cancel`))));
  const progress = h("p.row", { hidden: true }, bar, doing, cancel);

  function showProgress(kind, own, words) {
    jobs = own.filter(isUnderWay).map(({ id }) => `${kind}/${id}`);
    progress.hidden = !jobs.length;
    bar.value = own.at(-1).progress;
    const waits = own.every(({ status }) => status === "queued");
    fill(doing, waits ? "Waiting for a worker" : words);
    return jobs.length > 0;
  }

  /** False once there is nothing more to wait for. */
  async function follow() {
    const run = await ifThere(get(`runs/${encodeURIComponent(visit.query.run)}`));
    if (!run) return false;
    if (!visit.query.tests) {
      fill(
        outcome,
        run.error && notice("error", run.error),
        isUnderWay(run) && warnings(run.warnings),
      );
      if (showProgress("runs", [run], "Training")) return true;
      if (run.status !== "succeeded") return false;
      await onTrained(run.model);
      try {
        visit.remember({ tests: (await startComparison(run)).join() });
      } catch (error) {
        fill(outcome, gainWords([{ error: error.message }]));
        return false;
      }
    }
    const paths = visit.query.tests.split(",").map((id) => `backtests/${encodeURIComponent(id)}`);
    const backtests = await Promise.all(paths.map((path) => ifThere(get(path))));
    if (backtests.includes(null)) return false;
    if (showProgress("backtests", backtests, "Trained. Measuring the gain")) return true;
    fill(outcome, gainWords(backtests, series.unit));
    return false;
  }

  const train = async () => {
    if (jobs.length) return;
    const run = await startRun(options, series.name, horizon());
    if (!run) return;
    visit.remember({ run: run.id, tests: null });
    await visit.every(1, follow);
  };
  const backtest = action("Backtest on its past", () =>
    startBacktest(visit, options.strategy(), {
      series: series.name,
      horizon: horizon(),
      ...options.data(),
    }),
  );
  if (visit.query.run) visit.attempt(() => visit.every(1, follow));
  return card(
    "Make it better",
    h("p.muted", "Training tries many methods on this series' past, and takes up to a minute."),
    form(options.node, "Make it better", train, backtest),
    progress,
    h("div", { role: "status" }, outcome),
  );
}
