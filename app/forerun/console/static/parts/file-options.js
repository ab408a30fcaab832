// The options of an import, as fields.

import { h } from "../dom.js";
import { LABELS } from "../messages.js";
import { details, field, select } from "./widgets.js";

const choice = (...pairs) => select([["", "Find out"], ...pairs]);
const text = (placeholder, more) => h("input", { placeholder, ...more });
const TIME_UNITS = Object.entries({
  s: "Seconds",
  ms: "Milliseconds",
  us: "Microseconds",
  ns: "Nanoseconds",
  min: "Minutes",
  h: "Hours",
  d: "Days",
  excel: "Spreadsheet days",
  year: "Years",
  sample: "Samples",
});
const REPEATABLE = ["missing", "not_missing", "time_column", "series_column", "column"];

/** `onChange` is called when the user has changed one. */
export function fileOptions(onChange) {
  const options = {
    timezone: text("UTC", { list: "zones" }),
    day_first: choice([true, "1 February"], [false, "January 2"]),
    year_first: choice([true, "2021"], [false, "2026"]),
    decimal: choice(["point", "Point: 1.5"], ["comma", "Comma: 1,5"]),
    missing: text("As in -200; 32767"),
    not_missing: text("As in -999"),
    time_column: text("Its header, or none"),
    time_unit: choice(...TIME_UNITS),
    start: text("As in 2026-03-01 12:00"),
    series_column: text("Its header, or none"),
    shared_times: choice(["last", "Keep the last"], ["spread", "Space them evenly"]),
    column: text("All"),
    header_line: text("0 for none", { type: "number", min: 0 }),
    sheet: text("The first with readings"),
    encoding: text("As in cp1252"),
    prefix: text("As in pump1."),
  };
  // If pressing a button ended the edit, wait for its release, because a redraw would move it.
  const changed = () =>
    document.querySelector("button:active")
      ? addEventListener("pointerup", () => setTimeout(onChange), { once: true })
      : onChange();
  const entries = Object.entries(options).map(([name, input]) => {
    input.addEventListener("change", changed);
    return { name, input, node: field(LABELS[name], input) };
  });
  const [named, rest] = [h("div.fields.named"), h("div.fields")];
  const zones = h(
    "datalist",
    { id: "zones" },
    Intl.supportedValuesOf("timeZone").map((value) => h("option", { value })),
  );
  const more = details(
    "Correct how it is read",
    h("p.muted", "Put a semicolon between several values."),
    rest,
  );
  return {
    node: h("div", named, more, zones),

    reset(prefix) {
      for (const { name, input } of entries) input.value = name === "prefix" ? prefix : "";
      rest.append(...entries.map(({ node }) => node));
    },

    values() {
      const split = (value) => value.split(";").map((part) => part.trim());
      return Object.fromEntries(
        entries.map(({ name, input }) => [
          name,
          REPEATABLE.includes(name) ? split(input.value) : input.value,
        ]),
      );
    },

    /** Reveal the options that a refusal or a warning names. */
    reveal(messages) {
      const isNamed = ({ name }) =>
        messages.some((message) => new RegExp(`\`${name}[\`=]`).test(message));
      named.append(
        ...entries
          .filter((entry) => isNamed(entry) && entry.node.parentNode !== named)
          .map(({ node }) => node),
      );
    },
  };
}
