// Starting a run or a backtest, and showing one while it is under way.

import { get, ifThere, post } from "../api.js";
import { fill, h } from "../dom.js";
import { happened, percent, position, span, steps } from "../format.js";
import { to } from "../links.js";
import { action, badge, card, facts, notice, warnings } from "./widgets.js";

export const isUnderWay = ({ status }) => status === "queued" || status === "running";

/** A model name from the series' name without its unit, unused by any other series' model. */
export async function modelNameFor(series) {
  const letters = series
    .replace(/\s*[([].*[)\]]$/, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\w.]+/g, "-");
  const slug =
    letters
      .replace(/^[-_.]+/, "")
      .slice(0, 80)
      .replace(/[-_.]+$/, "") || "model";
  for (let n = 1; ; n++) {
    const name = n === 1 ? slug : `${slug}-${n}`;
    const model = await ifThere(get(`models/${name}`));
    if (!model || model.versions.every((version) => version.series === series)) return name;
  }
}

/** Backtest `strategy` against two simple ones. `data` is the rest of the request. */
export async function startBacktest(visit, strategy, data) {
  const strategies = [...new Set([strategy, "linear", "seasonal_naive"])];
  visit.go(to.backtest((await post("backtests", { ...data, strategies })).id));
}

/** The state of a run or a backtest, with its progress and a way to cancel it. */
export function jobCard(path) {
  const [top, bar, notes] = [h("div"), h("progress", { "aria-label": "Progress" }), h("div")];
  const share = h("span.muted");
  const doing = h(
    "p.row",
    bar,
    share,
    action("Cancel", async () => show(await post(`${path}/cancel`))),
  );
  function show(job) {
    const seconds = job.started && job.finished && position(job.finished) - position(job.started);
    fill(
      top,
      facts([
        ["Status", h("span", { role: "status" }, badge(job.status))],
        ["Series", job.series],
        job.strategy && ["Strategy", job.strategy],
        job.kind && ["Kind", job.kind],
        ["Horizon", `${job.horizon} steps, ${steps(job.horizon, job.step)}`],
        ["Asked for", happened(job.created)],
        seconds && ["Took", span(seconds)],
      ]),
    );
    doing.hidden = !isUnderWay(job);
    if (job.status === "running") bar.value = job.progress;
    fill(share, job.status === "running" ? percent(job.progress) : "Waiting for a worker");
    fill(notes, job.error && notice("error", job.error), warnings(job.warnings));
  }
  return { node: card(null, top, doing, notes), show };
}
