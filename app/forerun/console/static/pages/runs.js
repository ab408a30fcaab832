// All the runs and backtests.

import { h } from "../dom.js";
import { happened, percent } from "../format.js";
import { to } from "../links.js";
import { badge, card, empty, heading, link, pager, table } from "../parts/widgets.js";
import { skillOf } from "../parts/words.js";

const state = ({ status, progress }) =>
  h("span.times", badge(status), status === "running" && ` ${percent(progress)}`);
const asked = ({ created }) => h("span.times", happened(created));

function runsTable(runs) {
  if (!runs.length)
    return empty("A run trains a model. Start one from a ", link("#/series", "series"), ".");
  const row = (run) => [
    link(to.run(run.id), run.model),
    state(run),
    run.series,
    run.strategy,
    percent(skillOf(run.metrics)),
    asked(run),
  ];
  return table(["Model", "Status", "Series", "Strategy", "#Skill", "Asked for"], runs.map(row));
}

function backtestsTable(backtests) {
  if (!backtests.length)
    return empty(
      "A backtest shows how strategies would have done on a series' past. Start one from a ",
      link("#/series", "series"),
      ".",
    );
  const row = (job) => [link(to.backtest(job.id), job.series), state(job), job.horizon, asked(job)];
  return table(["Series", "Status", "#Steps ahead", "Asked for"], backtests.map(row));
}

export async function runsPage(visit) {
  const lists = [
    pager(visit, "runs", 15, runsTable),
    pager(visit, "backtests", 10, backtestsTable),
  ];
  await visit.every(3, () => Promise.all(lists.map((list) => list.load())));
  return [heading("Runs"), card(null, lists[0].node), card("Backtests", lists[1].node)];
}
