// The options of an import, as fields.

import { h } from "../dom.js";
import { details, field, select } from "./widgets.js";

const choice = (...pairs) => select([["", "Find out"], ...pairs]);
const text = (placeholder, more) => h("input", { placeholder, ...more });
const TIME_UNITS = Object.entries({
  s: "Seconds", ms: "Milliseconds", us: "Microseconds", ns: "Nanoseconds", min: "Minutes", h: "Hours",
  d: "Days", excel: "Spreadsheet days", year: "Years", sample: "Samples",
});
const REPEATABLE = ["missing", "not_missing", "time_column", "series_column", "column"];

/** `onChange` is called when the user has changed one. */
export function fileOptions(onChange) {
  const options = {
    timezone: ["Time zone", text("UTC", { list: "zones" })],
    day_first: ["01/02/2026 is", choice([true, "1 February"], [false, "January 2"])],
    year_first: ["21-02-26 is in", choice([true, "2021"], [false, "2026"])],
    decimal: ["Decimal mark", choice(["point", "Point: 1.5"], ["comma", "Comma: 1,5"])],
    missing: ["Marks a missing reading", text("-200; 32767")],
    not_missing: ["Is a real reading", text("-999")],
    time_column: ["Time column", text("Date; Time, or none")],
    time_unit: ["Its numbers count", choice(...TIME_UNITS)],
    start: ["Counted from", text("2026-03-01T12:00:00Z")],
    series_column: ["Column that names the series", text("sensor, or none")],
    column: ["Read only these columns", text("All")],
    header_line: ["Header line", text("0 for none", { type: "number", min: 0 })],
    sheet: ["Sheet", text("The first with readings")],
    encoding: ["Encoding", text("cp1252")],
    prefix: ["Put before each name", text("pump1.")],
  };
  const entries = Object.entries(options).map(([name, [label, input]]) => {
    input.addEventListener("change", onChange);
    return { name, input, node: field(label, input, h("code", name)) };
  });
  const [named, rest] = [h("div.fields.named"), h("div.fields")];
  const zones = h("datalist", { id: "zones" }, Intl.supportedValuesOf("timeZone").map((value) => h("option", { value })));
  const more = details("Correct how it is read", h("p.muted", "Put a semicolon between several values."), rest);
  return {
    node: h("div", named, more, zones),

    reset(prefix) {
      for (const { name, input } of entries) input.value = name === "prefix" ? prefix : "";
      rest.append(...entries.map(({ node }) => node));
    },

    values() {
      const split = (value) => value.split(";").map((part) => part.trim());
      return Object.fromEntries(entries.map(({ name, input }) => [name, REPEATABLE.includes(name) ? split(input.value) : input.value]));
    },

    /** Bring out the options that a refusal or a warning names. */
    reveal(messages) {
      const isNamed = ({ name }) => messages.some((message) => new RegExp(`\`${name}[\`=]`).test(message));
      named.append(...entries.filter((entry) => isNamed(entry) && entry.node.parentNode !== named).map(({ node }) => node));
    },
  };
}
