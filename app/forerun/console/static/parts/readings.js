// A series' readings at any zoom, and deleting those in view.

import { call, get } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, position, rangeOf, when } from "../format.js";
import { Chart } from "./chart.js";
import { readingsOfKind } from "./shapes.js";
import { readingsTrace } from "./traces.js";
import { action, card, empty, notice } from "./widgets.js";

// Each row: a button's label, its factor on the range's width, and its shift in widths.
const MOVES = [
  ["Earlier", 1, -0.5],
  ["Zoom in", 0.25, 0],
  ["Zoom out", 4, 0],
  ["Later", 1, 0.5],
  ["All", Infinity, 0],
];

export async function readingsCard(visit, id, onSeries, onDeleted) {
  const [caption, slot] = [h("span.muted"), h("div")];
  let series;
  let inView;
  let range = visit.query.from ? [visit.query.from, visit.query.to].map(Number) : null;
  if (!(range?.[0] < range?.[1])) range = null;
  const whole = () => [position(series.first), position(series.last)];

  const draw = visit.latest(async (signal) => {
    if (!series.points) return fill(slot, empty("This series has no readings."));
    const trace = await readingsTrace(series.name, series.clock, range, signal);
    const traces = readingsOfKind(trace, series.kind);
    const [{ gaps }] = traces;
    chart.draw({ traces, clock: series.clock, unit: series.unit, range });
    inView = range && { count: trace.readings, ...rangeOf(range, series.clock) };
    retract.hidden = !inView?.count;
    const drawn = trace.y ? "" : ", drawn from lowest to highest";
    fill(
      caption,
      `${counted(trace.readings, "reading")}${drawn}${gaps.length ? `, with ${counted(gaps.length, "gap")} shaded` : ""}. Drag to zoom in on a range.`,
    );
    fill(slot);
  });

  function view(middle, width) {
    const [first, last] = whole();
    width = Math.max(width, series.clock ? 0.004 : 4);
    const from = Math.min(Math.max(middle - width / 2, first), last - width);
    range = width < last - first ? [from, from + width] : null;
    visit.remember({ from: range?.[0], to: range?.[1] });
    return draw().catch((error) => fill(slot, notice("error", error.message)));
  }

  const retract = action(
    "Delete these readings",
    async () => {
      const { count, from, to } = inView;
      const question = `Delete ${counted(count, "reading")}, from ${when(from)} to ${when(to)}? This cannot be undone.`;
      if (!confirm(question)) return;
      await call("DELETE", "points", { query: { series: series.name, from, to } });
      await refresh();
      await onDeleted();
    },
    "danger",
  );
  retract.hidden = true;
  const chart = new Chart("The readings over time", {
    height: 380,
    onRange: ([from, to]) => view((from + to) / 2, to - from),
  });
  const buttons = MOVES.map(([label, factor, shift]) => {
    const move = () => {
      const [from, to] = range ?? whole();
      view((from + to) / 2 + shift * (to - from), factor * (to - from || 1));
    };
    return h("button", { type: "button", onclick: move }, label);
  });
  async function refresh() {
    const before = series;
    series = await get(`series/${id}`);
    onSeries(series);
    const changed = (field) => series[field] !== before?.[field];
    if (["points", "last", "unit", "kind"].some(changed)) await draw();
  }
  await visit.every(5, refresh);
  const controls = series.points > 0 && h("p.row", buttons, retract, caption);
  return { series, node: card("Readings", chart.node, slot, controls) };
}
