// A forecast on screen, with its horizon and its limit: the same for a series and for a model.

import { call, post, seriesNamed } from "../api.js";
import { fill, h } from "../dom.js";
import { LABELS } from "../messages.js";
import { Chart } from "./chart.js";
import { durationField } from "./duration.js";
import { exportCard } from "./export.js";
import { digitsOf, headline } from "./headline.js";
import { limitFields } from "./limit-fields.js";
import { SHAPE_FIELDS, shaped } from "./shapes.js";
import { outlookPicture } from "./traces.js";
import { action, afterTyping, card, notice, warnings } from "./widgets.js";
import { odds, trustReport } from "./words.js";

const NO_LIMIT = "Click the chart at a limit, or type one, to see when it will be crossed.";

/** Offer a `min` of 0 when the band dips below it. Only the user knows if the sensor can. */
function floorOffer(made, history, series, onSet) {
  const dips = made.kind !== "angle" && made.quantiles["0.025"].some((value) => value < 0);
  if (!(dips && series?.min === null && history.low.every((value) => value >= 0))) return null;
  const set = () => call("PATCH", `series/${series.id}`, { body: { min: 0 } }).then(onSet);
  return h(
    "p.row.muted",
    // The id makes `fill` replace this button when another series of a fleet is shown.
    { "data-series": series.id },
    "The band reaches below zero.",
    action("This sensor never reads below 0", set),
  );
}

/** The limit that a click at `value` sets. For an angle it is a sector about the forecast. */
function clickedLimit(value, made, axis) {
  const round = (own) => Number(own.toPrecision(digitsOf(made)));
  if (!axis) return { [value < made.values[0] ? "below" : "above"]: round(value) };
  const side = (sign) => round(axis.reading(axis.centre + sign * Math.abs(value - axis.centre)));
  return { above: side(1), below: side(-1) };
}

/**
 * `request(horizon)` gives the request's other fields, and `describe(made, series)` says what made
 * the forecast. `fields` are further controls.
 */
export function outlookView(visit, { clock, horizon: usual, request, describe, fields }) {
  const [about, top, notes, chances, trust, more, title] = Array.from({ length: 7 }, () =>
    h("div"),
  );
  const typed = afterTyping(() => horizon.report() && visit.attempt(refresh));
  const options = { clock, steps: clock ? "steps" : "samples", onChange: typed };
  const horizon = durationField(LABELS.horizon, visit.query.horizon ?? usual, options);
  const limit = limitFields(visit.query, typed);
  const taking = exportCard();
  let made;
  let shape;

  const chart = new Chart("Recent readings and the forecast. The table below has its values.", {
    height: 380,
    onValue(value) {
      limit.set(clickedLimit(value, made, shape.axis));
      visit.attempt(refresh);
    },
  });
  const detail = new Chart("More of the same forecast, as the heading above says", { height: 190 });
  const second = h("div.detail", title, detail.node);
  const results = h("div", { hidden: true }, chances, top, chart.node, more, second, about);
  const trusting = card("How far to trust it", trust);
  const show = (isShown) => {
    for (const node of [results, trusting, taking.node]) node.hidden = !isShown;
  };

  function draw(series, plain) {
    const [history] = plain.traces;
    shape = shaped(plain, made);
    chart.draw(shape.picture);
    second.hidden = !shape.detail;
    if (shape.detail) detail.draw(shape.detail.picture);
    fill(title, shape.detail && h("h3", shape.detail.title));
    fill(top, headline(made, series?.unit, shape, history.high.at(-1)));
    const [asked] = made.limits;
    fill(chances, asked ? odds(asked, made, series?.unit) : h("p.no-limit", NO_LIMIT));
    const offer = floorOffer(made, history, series, () => refresh());
    fill(more, shape.note && h("p.muted", shape.note), offer);
    fill(about, h("p.muted.source", describe(made, series)));
    fill(notes, warnings(made.warnings));
    fill(trust, trustReport(made.trust));
  }

  const refresh = visit.latest(async (signal) => {
    if (!horizon.isValid()) return;
    const [asked, length] = [limit.value(), horizon.value()];
    visit.remember({
      above: null,
      below: null,
      ...asked,
      horizon: length === usual ? null : length,
    });
    results.ariaBusy = "true";
    try {
      const body = { horizon: length, ...request(length), limits: asked ? [asked] : undefined };
      const next = await post("forecasts", { ...body, ...SHAPE_FIELDS }, signal);
      const series = await seriesNamed(next.series);
      const plain = await outlookPicture(next, next.limits, series?.unit, signal);
      signal.throwIfAborted();
      made = next;
      draw(series, plain);
      taking.show(made, body);
      show(true);
    } catch (error) {
      if (signal.aborted || [0, 401].includes(error.status)) throw error;
      fill(notes, notice("error", error.message));
      show(false);
    } finally {
      if (!signal.aborted) results.ariaBusy = null;
    }
  });

  show(false);
  fill(notes, h("p.muted", { role: "status" }, "Forecasting…"));
  return {
    forecast: card(null, h("div.fields", fields, horizon.node, limit.nodes), results, notes),
    trust: trusting,
    taking: taking.node,
    refresh,
    typed,
    horizon: horizon.value,
    limits: () => (limit.value() ? [limit.value()] : []),
  };
}
