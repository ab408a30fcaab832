// Trying other values of the signals that a model knows ahead.

import { h } from "../dom.js";
import { field } from "./widgets.js";

const NUMBER = "\\s*-?\\d+(\\.\\d+)?\\s*";

/** `value(steps)` is the request's `future_covariates`. Several values share the horizon evenly. */
export function whatIfFields(names, onInput) {
  const inputs = names.map((name) => [
    name,
    h("input", { placeholder: "As stored", pattern: `${NUMBER}(;${NUMBER})*`, oninput: onInput }),
  ]);
  const hint = "One value, or several in turn, as in 20; 35";
  return {
    nodes: inputs.map(([name, input]) => field(`What if ${name} is`, input, hint)),
    value(length) {
      const given = inputs.filter(([, input]) => input.value.trim());
      const spread = ([name, input]) => {
        if (!input.validity.valid) throw new Error(`A what-if takes numbers. ${hint}.`);
        const values = input.value.split(";").map(Number);
        const at = (_, n) => values[Math.floor((n * values.length) / length)];
        return [name, Array.from({ length: Math.min(length, 10_000) }, at)];
      };
      return given.length ? Object.fromEntries(given.map(spread)) : undefined;
    },
  };
}
