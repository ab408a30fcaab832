// What can be done with all the series that a search or a tag selects.

import { post } from "../api.js";
import { h } from "../dom.js";
import { to } from "../links.js";
import { LABELS } from "../messages.js";
import { durationField } from "./duration.js";
import { limitFields } from "./limit-fields.js";
import { startRun, trainingOptions } from "./training-options.js";
import { channelFields } from "./watch-forms.js";
import { card, details, form } from "./widgets.js";

export async function selectionCard(visit, filters) {
  const [channels, options] = await Promise.all([channelFields(), trainingOptions("fleet")]);
  const [ahead, trainedAhead] = ["7d", "1d"].map((usual) =>
    durationField(LABELS.horizon, usual, { steps: "steps" }),
  );
  const limit = limitFields();
  const watch = async () => {
    const limits = limit.value() ? [limit.value()] : [];
    const body = {
      series: filters.selector(),
      horizon: ahead.value(),
      limits,
      notify: channels.value(),
    };
    await post("watches", body);
    visit.go(to.overview(filters.query()));
  };
  const train = async () => {
    const run = await startRun(options, filters.selector(), trainedAhead.value());
    if (run) visit.go(to.run(run.id, { next: "forecast" }));
  };
  return card(
    "Watch all that match",
    h(
      "p.muted",
      "Each gets a forecast and alerts of its own. Series that match later join by themselves.",
    ),
    form([ahead.node, limit.nodes, channels.node], "Watch them", watch),
    details(
      "Or train one model for them all",
      h("p.muted", "Like sensors learn from each other, so each needs less history."),
      form([trainedAhead.node, options.node], "Train the fleet", train),
    ),
  );
}
