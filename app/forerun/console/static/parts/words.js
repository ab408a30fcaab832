// What a forecast's figures mean, for someone who is no forecaster.

import { h } from "../dom.js";
import {
  amount,
  chance,
  counted,
  lengthOf,
  number,
  percent,
  position,
  span,
  when,
  zoneName,
} from "../format.js";

/** Whether a side of a watch's limit is a share of another series, and no number. */
export const isShare = (side) => side?.series != null;

export function limitWords({ above, below }, unit) {
  const words = (side) =>
    isShare(side) ? `${number(side.times * 100, 10)}% of ${side.series}` : amount(side, unit, 12);
  if (typeof above === "number" && typeof below === "number" && below > above)
    return `outside the sector from ${amount(below, unit, 12)} to ${amount(above, unit, 12)}`;
  const sides = Object.entries({ above, below }).filter(([, value]) => value != null);
  return sides.map(([side, value]) => `${side} ${words(value)}`).join(" or ");
}

/** A watch with no name goes by its model's, or by its series if it made that model itself. */
export function watchedWords({ name: own, model, owns_model: ownsModel, series }) {
  if (own) return own;
  if (!ownsModel) return model;
  if (typeof series === "string") return series;
  if (Array.isArray(series))
    return series.length > 1 ? `${series[0]} and ${series.length - 1} more` : series[0];
  const name = series.search ? `“${series.search}”` : series.prefix && `${series.prefix}*`;
  const tags = Object.entries(series.tags).map((tag) => tag.join("="));
  return [series.match, name, ...tags].filter(Boolean).join(", ");
}

export const WATCH_WORDS =
  "A watch keeps forecasting, and raises an alert before the limit is crossed.";
export const KIND_WORDS = {
  gauge: "a gauge",
  counter: "a counter",
  held: "a held value",
  angle: "an angle",
};

export const toneOf = ({ already_crossed: crossed, probability }) =>
  crossed || probability >= 0.5 ? "bad" : probability >= 0.1 ? "unsure" : "good";

/** What a watch's time left counts from: now, or the forecast's origin if there is no clock. */
export const nowOr = (origin) => (typeof origin === "string" ? new Date().toISOString() : origin);

/** The time `from` until a limit is crossed: its `median`, and in words `about`, `soonest` and the 80% `range`. */
export function timeLeft({ first_crossing: crossings }, from) {
  const lengths = ["0.1", "0.5", "0.9"].map((level) =>
    crossings[level] == null ? null : position(crossings[level]) - position(from),
  );
  const [soonest, about, latest] = lengths.map((own) =>
    own === null ? null : own > 0 ? span(own, typeof from === "string") : "no time",
  );
  const range = latest ? soonest !== latest && `${soonest} to ${latest}` : `${soonest} or more`;
  return { median: lengths[1], soonest, about, range };
}

function crossingWords(limit, times, from) {
  const clock = typeof from === "string";
  const isPast = (time) => position(time) <= position(from);
  const ahead = (time) => span(position(time) - position(from), clock);
  const at = (time) => `${when(time)}${clock ? ` ${zoneName()}` : ""}`;
  const { about, soonest, range } = timeLeft(limit, from);
  const likely = limit.first_crossing["0.5"];
  if (limit.already_crossed) return "The newest reading is already beyond this limit.";
  if (about && isPast(likely)) return `Overdue: it was expected around ${at(likely)}.`;
  if (about) return `Likely in ${about}${range ? ` (${range})` : ""}, around ${at(likely)}.`;
  if (isPast(times.at(-1))) return `This forecast ended at ${at(times.at(-1))}.`;
  if (limit.probability < 0.01) return `Not expected in the next ${ahead(times.at(-1))}.`;
  if (isPast(limit.expected_time)) return `If so, it came around ${at(limit.expected_time)}.`;
  const early = soonest ? ` There is one chance in ten that it comes within ${soonest}.` : "";
  return `If so, expect it in ${ahead(limit.expected_time)}, around ${at(limit.expected_time)}.${early}`;
}

/** What the forecast `made` says of one of its limits. */
export const odds = (limit, made, unit, from = made.origin) =>
  h(
    `div.odds.${toneOf(limit)}`,
    { role: "status" },
    h(
      "p",
      h("strong", chance(limit.probability)),
      ` chance of ${limit.already_crossed ? "still being" : "going"} ${limitWords(limit, unit)}`,
    ),
    h("p", crossingWords(limit, made.times, from)),
  );

/** A description of a version's covariates, if it has any. */
export function covariateWords({ past_covariates: past, future_covariates: future, calendar }) {
  const inputs = [
    ...past.map((name) => `the past of ${name}`),
    ...future.map((name) => `${name} as known ahead`),
    ...(calendar ? ["the calendar"] : []),
  ];
  return inputs.length > 0 && ` It also reads ${new Intl.ListFormat("en").format(inputs)}.`;
}

const BASELINES = {
  last_reading: "assuming no change",
  last_cycle: "repeating the last cycle",
  mean: "assuming the mean",
};

/** Against the best simple forecast. Scores that name none were compared with the last reading. */
export const skillOf = (scores) => (scores?.baseline ? scores.baseline_skill : scores?.skill);

export function skillWords(scores) {
  const [skill, baseline] = [skillOf(scores), BASELINES[scores.baseline ?? "last_reading"]];
  if (skill == null) return `Its errors cannot be compared with ${baseline}, which made none.`;
  if (skill < 0.03)
    return `It did no better than ${baseline}, so plan by the band and not by the line.`;
  return `Its errors were ${percent(Math.min(skill, 0.99))} smaller than those of ${baseline}.`;
}

export function coverageWords(coverage) {
  if (coverage == null) return "";
  if (coverage === 1) return "Its 80% band held every reading.";
  const verdict =
    coverage < 0.7
      ? "so it may be too narrow"
      : coverage > 0.9
        ? "so it errs on the wide side"
        : "about as it should";
  return `Its 80% band held ${percent(coverage)} of the readings, ${verdict}.`;
}

export function trustReport(trust) {
  const { coverage_80: coverage, data_age: age, filled_share: filled, live } = trust;
  const item = (title, ...sentences) =>
    h("li", h("strong", `${title} `), sentences.filter(Boolean).join(" "));
  return h(
    "ul.report",
    item("Tested on readings that it had not seen.", skillWords(trust), coverageWords(coverage)),
    live &&
      item(
        `In service, over ${counted(live.readings, "reading")}.`,
        skillWords(live),
        coverageWords(live.coverage_80),
        Math.abs(live.widening - 1) > 0.1 &&
          `The band is now drawn ${live.widening.toFixed(1)} times as wide to match.`,
      ),
    item(
      "Its input.",
      age &&
        (lengthOf(age) < 1
          ? "The newest reading has just come."
          : `The newest reading is ${span(lengthOf(age))} old.`),
      filled
        ? `Of the recent readings, ${chance(filled)} were missing and were filled in.`
        : "No recent reading is missing.",
    ),
  );
}
