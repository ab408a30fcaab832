// What the user knows of a sensor: its unit, kind, bounds and time zone.

import { call } from "../api.js";
import { fill, h } from "../dom.js";
import { LABELS } from "../messages.js";
import { card, field, form, select } from "./widgets.js";

const KINDS = [
  ["auto", "Find out"],
  ["gauge", "Gauge: a sampled quantity"],
  ["counter", "Counter: a running total"],
  ["held", "Held: sent when it changes"],
  ["angle", "Angle: wraps at a full turn"],
];

export function settingsCard({ id, unit, min, max, kind, timezone, clock }, onSaved) {
  const bound = (value) => h("input", { type: "number", step: "any", value });
  const inputs = {
    unit: h("input", { value: unit, maxlength: 500 }),
    kind: select(KINDS, {}, kind),
    min: bound(min),
    max: bound(max),
    ...(clock && { timezone: h("input", { value: timezone, placeholder: "As in Europe/Berlin" }) }),
  };
  const saved = h("span.muted", { role: "status" });
  const given = (input) => (input.type === "number" ? input.valueAsNumber : input.value);
  const save = async () => {
    const values = Object.entries(inputs).map(([name, own]) => [
      name,
      own.value ? given(own) : null,
    ]);
    fill(saved);
    await call("PATCH", `series/${id}`, { body: Object.fromEntries(values) });
    fill(saved, "Saved.");
    await onSaved();
  };
  const fields = Object.entries(inputs).map(([name, input]) =>
    field(LABELS[name] ?? "Unit", input),
  );
  return card(
    "About the sensor",
    h("p.muted", "Forecasts stay inside its bounds. The time zone places its days and holidays."),
    form(fields, "Save", save, saved),
  );
}
