// Making a watch, and changing its settings.

import { call, get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { lengthOf } from "../format.js";
import { to } from "../links.js";
import { LABELS } from "../messages.js";
import { durationField, written } from "./duration.js";
import { limitFields } from "./limit-fields.js";
import { field, form } from "./widgets.js";
import { isShare, limitWords } from "./words.js";

const checkbox = (label, checked) => {
  const input = h("input", { type: "checkbox", checked });
  return { input, node: h("label.check", input, label) };
};

/** A box to tick for each channel that the operator has defined. */
export async function channelFields(chosen = []) {
  const { items } = await get("channels");
  const boxes = items.map(({ name }) => ({ name, ...checkbox(name, chosen.includes(name)) }));
  const none = [
    "Alerts show here. For chat or mail, the operator sets ",
    h("code", "FORERUN_CHANNELS"),
    ".",
  ];
  const choices = boxes.length ? boxes.map(({ node }) => node) : h("span.muted", none);
  return {
    node: h("fieldset.choices", h("legend", LABELS.notify), h("div.row", choices)),
    value: () => boxes.filter(({ input }) => input.checked).map(({ name }) => name),
  };
}

export async function startWatch(visit, body) {
  visit.go(to.watch((await post("watches", body)).id));
}

/** A share of another series is shown and kept, and is changed through the API. */
function sidesOf(given) {
  if (!isShare(given.above) && !isShare(given.below)) return limitFields(given);
  const { above, below } = given;
  return { nodes: h("p", `A reading ${limitWords(given)}`), value: () => ({ above, below }) };
}

function limitRow(given = {}) {
  const sides = sidesOf(given);
  const value = Number(((given.probability ?? 0.5) * 100).toPrecision(12));
  const chance = h("input", {
    type: "number",
    step: "any",
    min: 0.01,
    max: 100,
    required: true,
    value,
  });
  return {
    node: h("div.fields.whole", sides.nodes, field("Alert at a chance of, in %", chance)),
    value: () =>
      sides.value() && {
        ...sides.value(),
        for: given.for,
        probability: chance.valueAsNumber / 100,
      },
  };
}

/** Only what the user changed is sent, so a setting that this form cannot show is kept. */
export async function watchSettings(watch, onSaved) {
  const duration = (name, given, options) =>
    durationField(
      LABELS[name],
      typeof given === "string" ? written(Math.ceil(lengthOf(given))) : given,
      options,
    );
  const rows = (watch.limits.length ? watch.limits : [{}]).map(limitRow);
  const limits = h(
    "div.whole",
    rows.map(({ node }) => node),
  );
  const addLimit = () => {
    rows.push(limitRow());
    limits.append(rows.at(-1).node);
    rows.at(-1).node.querySelector("input").focus();
  };
  const url = h("input", { type: "url", value: watch.webhook?.url, placeholder: "https://" });
  const retrain = checkbox("Train again when it loses accuracy", Boolean(watch.retrain));
  const placeholder = watch.owns_model ? undefined : "As trained";
  const controls = {
    limits: { node: limits, value: () => rows.map((row) => row.value()).filter(Boolean) },
    horizon: duration("horizon", watch.horizon_duration ?? watch.horizon, {
      steps: "steps",
      placeholder,
    }),
    every: duration("every", watch.every),
    silent_after: duration("silent_after", watch.silent_after, { placeholder: "Five steps" }),
    webhook: { node: field(LABELS.webhook, url), value: () => url.value || null },
    notify: await channelFields(watch.notify),
    retrain: { node: h("div.whole", retrain.node), value: () => retrain.input.checked },
  };
  const values = () => Object.entries(controls).map(([name, own]) => [name, own.value() ?? null]);
  const saved = h("span.muted", { role: "status" });
  let before = values();
  const save = async () => {
    const now = values();
    const changed = now.filter((own, n) => JSON.stringify(own) !== JSON.stringify(before[n]));
    fill(saved);
    const { webhook } = await call("PATCH", `watches/${watch.id}`, {
      body: Object.fromEntries(changed),
    });
    before = now;
    const secret = [" The webhook's secret is shown only now: ", h("code", webhook?.secret)];
    fill(saved, "Saved.", webhook?.secret && secret);
    await onSaved();
  };
  const another = h("button", { type: "button", onclick: addLimit }, "Add a limit");
  return form(
    Object.values(controls).map(({ node }) => node),
    "Save",
    save,
    another,
    saved,
  );
}
