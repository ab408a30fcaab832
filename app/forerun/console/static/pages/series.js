// One series: its forecast, its readings, and what can be started from it.

import { get, ifThere } from "../api.js";
import { fill, h } from "../dom.js";
import { number, when } from "../format.js";
import { to } from "../links.js";
import { stepsIn, trainedHorizon, usualHorizon } from "../parts/duration.js";
import { improveCard } from "../parts/improve.js";
import { outlookView } from "../parts/outlook.js";
import { readingsCard } from "../parts/readings.js";
import { settingsCard } from "../parts/series-settings.js";
import { modelNameFor } from "../parts/training.js";
import { channelFields, startWatch } from "../parts/watch-forms.js";
import { card, deletion, facts, form, heading, link } from "../parts/widgets.js";
import { covariateWords, KIND_WORDS, WATCH_WORDS } from "../parts/words.js";

// A quick forecast is fitted anew each time, so it is refreshed seldom.
const REFRESH_SECONDS = 60;

async function liveVersion(model) {
  const live = (await ifThere(get(`models/${model}`)))?.live;
  return live ? { ...(await get(`models/${model}/versions/${live}`)), model } : null;
}

/** The series' trained model forecasts as far as it was trained to, and a quick one past that. */
async function forecastCards(visit, series) {
  const name = await modelNameFor(series.name);
  let version = await liveVersion(name);
  let useQuick = false;
  const modelFor = (horizon) =>
    version && !useQuick && stepsIn(horizon, version.step) <= version.horizon
      ? version.model
      : undefined;
  const quick = h("input", {
    type: "checkbox",
    onchange() {
      useQuick = quick.checked;
      view.typed();
    },
  });
  const choice = h("label.check.beside", { hidden: !version }, quick, "Without the trained model");
  const view = outlookView(visit, {
    clock: series.clock,
    horizon: version ? trainedHorizon(version) : usualHorizon(series),
    request: (horizon) => ({ series: series.name, model: modelFor(horizon) }),
    describe: ({ model, kind }) => [
      model ? ["By the trained model ", link(to.forecast(model), model), "."] : "A quick forecast.",
      model && covariateWords(version),
      ` The series is read as ${KIND_WORDS[kind]}.`,
    ],
  });
  view.forecast.querySelector(".fields").append(choice);
  async function onTrained(model) {
    version = await liveVersion(model);
    choice.hidden = !version;
    await view.refresh();
  }
  const [channels, improve] = await Promise.all([
    channelFields(),
    improveCard(visit, series, { name, version, horizon: view.horizon, onTrained }),
  ]);
  const watch = () =>
    startWatch(visit, {
      series: series.name,
      model: modelFor(view.horizon()),
      horizon: view.horizon(),
      limits: view.limits(),
      notify: channels.value(),
    });
  // The rest of the page does not wait for the forecast.
  visit.attempt(() => visit.every(REFRESH_SECONDS, view.refresh));
  const watching = card(
    "Watch it",
    h("p.muted", WATCH_WORDS),
    form(channels.node, "Watch it", watch),
  );
  return { view, watching, improve };
}

export async function seriesPage(visit, id) {
  const about = h("div");
  const describe = ({ points, unit, first, last, tags }) =>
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
  const refresh = () => cards?.view.refresh();
  const { series, node: readings } = await readingsCard(visit, id, describe, refresh);
  const cards = series.points > 0 ? await forecastCards(visit, series) : null;
  return [
    heading(
      series.name,
      deletion(visit, `series/${id}`, `Delete ${series.name} and all its readings?`),
    ),
    about,
    cards && [cards.view.forecast, h("div.columns", cards.watching, cards.improve)],
    readings,
    h("div.columns", cards?.view.trust, settingsCard(series, refresh)),
    cards?.view.taking,
  ];
}
