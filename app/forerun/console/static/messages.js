// The service words its messages for programs. This puts them in the words of the screen.

import { readable } from "./format.js";

/** The label of the control that sets each of the API's fields. */
export const LABELS = {
  horizon: "Look ahead",
  above: "Upper limit",
  below: "Lower limit",
  min: "Least possible",
  max: "Most possible",
  kind: "Kind",
  step: "Step",
  time_budget: "Seconds to train",
  holidays: "Holidays",
  past_covariates: "Leading signals",
  future_covariates: "Signals known ahead",
  every: "Check every",
  silent_after: "Silent after",
  webhook: "Webhook",
  "webhook.url": "Webhook",
  url: "Webhook",
  notify: "Notify",
  timezone: "Time zone",
  day_first: "01/02/2026 is",
  year_first: "21-02-26 is in",
  decimal: "Decimal mark",
  missing: "Marks a missing reading",
  not_missing: "Is a real reading",
  time_column: "Time column",
  time_unit: "Its numbers count",
  start: "Counted from",
  series_column: "Series column",
  shared_times: "Rows of one time",
  column: "Read only these columns",
  header_line: "Header line",
  sheet: "Sheet",
  encoding: "Encoding",
  prefix: "Put before each name",
};
/** Plain words for the fields and values that have no control. */
const WORDS = {
  ...Object.fromEntries(
    ["series", "model", "calendar", "gauge", "counter", "held", "angle", "auto"].map((w) => [w, w]),
  ),
  limits: "The limits",
  origins: "test forecasts",
  skill: "its skill",
  coverage_80: "the band's coverage",
};
const FIELD = /`([a-z][\w.[\]]*)(?:=([^`]*))?`/g;
// A name or a cell of the user's stands between quotes, and an apostrophe does not begin one.
const QUOTED = /(?<=^|[\s(])(?:'.*?'|".*?")(?=$|[\s.,:;)?])/gs;
const HELD_BACK = /\uE000(\d+)\uE001/g;

const isOnScreen = (name) => Object.hasOwn(LABELS, name) || Object.hasOwn(WORDS, name);

function inWords(_, name, value) {
  if (Object.hasOwn(LABELS, name)) return `“${LABELS[name]}”${value ? ` to ${value}` : ""}`;
  return Object.hasOwn(WORDS, name) ? WORDS[name] : name.replace(/[_.]|\[\d+\]/g, " ").trim();
}

/**
 * The message in parts: text at even places, and commands to type at odd ones. The first sentence
 * gives the cause. A later one is left out if only a program could follow it.
 */
export function onScreen(message) {
  const quoted = [];
  const sentences = readable(message)
    .replace(QUOTED, (text) => `\uE000${quoted.push(text) - 1}\uE001`)
    .split(/(?<=[.?]) (?=[A-Z`])/);
  const applies = (sentence, n) =>
    n === 0 ||
    (!sentence.includes(" /v1/") && [...sentence.matchAll(FIELD)].every(([, f]) => isOnScreen(f)));
  return sentences
    .filter(applies)
    .join(" ")
    .replace(FIELD, inWords)
    .split(/`([^`]+)`/)
    .map((part) => part.replace(HELD_BACK, (all, n) => quoted[n] ?? all));
}
