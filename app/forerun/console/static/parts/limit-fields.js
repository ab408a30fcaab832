// The two sides of a limit, as fields.

import { h } from "../dom.js";
import { LABELS } from "../messages.js";
import { field } from "./widgets.js";

/** `value()` has `above`, `below` or both, and is null if both are empty. */
export function limitFields(given = {}, onInput = undefined) {
  const inputs = ["above", "below"].map((side) => [
    side,
    h("input", { type: "number", step: "any", value: given[side], oninput: onInput }),
  ]);
  return {
    nodes: inputs.map(([side, input]) => field(LABELS[side], input)),
    value() {
      const set = inputs.filter(([, input]) => input.value !== "");
      const sides = set.map(([side, input]) => [side, input.valueAsNumber]);
      return sides.length ? Object.fromEntries(sides) : null;
    },
    set(limit) {
      for (const [side, input] of inputs) input.value = limit[side] ?? "";
    },
  };
}
