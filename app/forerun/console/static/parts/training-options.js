// The choices of a training run. Each has a default, so they are folded away.

import { get, ifThere, post } from "../api.js";
import { fill, h } from "../dom.js";
import { LABELS } from "../messages.js";
import { afterTyping, details, field, select } from "./widgets.js";

/** Several series, picked by name. A name that is typed but not yet added counts too. */
function seriesPicker(name, hint, given = []) {
  const names = new Set(given);
  const [chosen, matches] = [h("div.row"), h("datalist", { id: `choices-${name}` })];
  const suggest = async () => {
    // Suggestions are a convenience, so a failure to get them is not shown.
    const page = await get("series", { search: input.value, limit: 20 }).catch(() => null);
    fill(
      matches,
      page?.items.map((series) => h("option", { value: series.name })),
    );
  };
  const show = () => {
    const chip = (own) => {
      const onclick = () => {
        names.delete(own);
        show();
        input.focus();
      };
      return h(
        "button.chip",
        { type: "button", "aria-label": `Remove ${own}`, onclick },
        own,
        " ×",
      );
    };
    chosen.replaceChildren(...[...names].map(chip));
  };
  const add = (event) => {
    if (event.key !== "Enter" || !input.value) return;
    event.preventDefault();
    names.add(input.value);
    input.value = "";
    show();
  };
  const input = h("input", { list: matches.id, oninput: afterTyping(suggest), onkeydown: add });
  show();
  const node = field(LABELS[name], input, `${hint} Enter adds another.`);
  node.append(matches, chosen);
  return { node, value: () => [...new Set([...names, input.value].filter(Boolean))] };
}

/** `version` is a trained one whose signals and holidays are offered again. */
export async function trainingOptions(name, version = null) {
  const { items } = await get("strategies");
  const strategy = select(
    items.map((one) => [one.name, one.name]),
    {},
    "auto",
  );
  const model = h("input", {
    value: name,
    maxlength: 100,
    pattern: "[A-Za-z0-9][\\w.\\-]*",
    title: "Letters, digits, dots, hyphens and underscores",
  });
  const holidays = h("input", { value: version?.holidays, placeholder: "As in DE or US-CA" });
  const step = h("input", { placeholder: "As in 5min or 1h" });
  const seconds = h("input", { type: "number", min: 1, max: 86_400, placeholder: 60 });
  const past = seriesPicker(
    "past_covariates",
    "Such as the load that heats it.",
    version?.past_covariates,
  );
  const future = seriesPicker(
    "future_covariates",
    "Such as a weather forecast.",
    version?.future_covariates,
  );
  const fields = [
    past.node,
    future.node,
    field(LABELS.holidays, holidays, "They count as Sundays."),
    field(LABELS.step, step, "By default, that of the readings."),
    field(LABELS.time_budget, seconds),
    field("Strategy", strategy, "auto combines the best."),
    field("Model's name", model),
  ];
  const node = details("Other signals, holidays and more", h("div.fields", fields));
  node.addEventListener("invalid", () => node.setAttribute("open", ""), true);
  return {
    node,
    model: () => model.value || name,
    strategy: () => strategy.value,
    /** The fields that a run and a backtest share. */
    data: () => ({
      past_covariates: past.value(),
      future_covariates: future.value(),
      holidays: holidays.value.trim().toUpperCase() || undefined,
      step: /^\d+$/.test(step.value) ? Number(step.value) : step.value || undefined,
      time_budget: seconds.valueAsNumber || undefined,
    }),
  };
}

/** Null if the user would rather keep a model of that name, which forecasts something else. */
export async function startRun(options, series, horizon) {
  const model = options.model();
  const known = await ifThere(get(`models/${encodeURIComponent(model)}`));
  const other = known?.versions.find(({ version }) => version === known.live)?.series ?? series;
  if (other !== series && !confirm(`The model ${model} forecasts ${other}. Replace it?`))
    return null;
  return post("runs", { model, series, horizon, strategy: options.strategy(), ...options.data() });
}
