// Charts, drawn by uPlot. Pages describe what to draw, and only this file calls the library.

import { h } from "../dom.js";
import { digitsFor, isUtc, moment, number, zoneName } from "../format.js";

const FONT = "12px system-ui, sans-serif";
const [DAY, YEAR] = ["\n{D} {MMM}", "\n{D} {MMM} {YYYY}"];
// Each row: the least seconds between ticks, their format, and what a new year or day adds.
const TICKS = [
  [365 * 86_400, "{YYYY}"],
  [28 * 86_400, "{MMM}", "\n{YYYY}"],
  [86_400, "{D} {MMM}", "\n{YYYY}"],
  [60, "{HH}:{mm}", YEAR, DAY],
  [1, "{HH}:{mm}:{ss}", YEAR, DAY],
  [0.001, "{mm}:{ss}.{fff}", YEAR, DAY],
].map(([least, form, year = null, day = null]) => [
  least,
  form,
  year,
  null,
  day,
  null,
  null,
  null,
  1,
]);
const WHOLE = Array.from({ length: 19 }, (_, power) =>
  [1, 2, 5].map((n) => n * 10 ** power),
).flat();
const plots = new Set();

export const tone = (n) => `tone-${n % 6}`;
const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const faded = (name, share) =>
  colour(name) +
  Math.round(share * 255)
    .toString(16)
    .padStart(2, "0");

export function repaintCharts() {
  for (const chart of [...plots]) chart.rebuild();
}

/**
 * A picture has `traces`, and may have `limits` (values), an `origin`, a `range` of x and a `unit`.
 * A trace has `label`, `colour` and `x`, with `y` for a line, or `low`, `high` and `shade` for a band.
 * A null breaks a trace unless it is `bridged`, and its `gaps` are shaded. A trace may be `stepped`,
 * drawn as `dots`, or `unlisted` in the legend. The y axis may start `fromZero` or reach up to `top`,
 * and `reading` turns a place on it into the value to show.
 * The x axis is time if `clock` is set, and else whole numbers named by `across`.
 */
export class Chart {
  #options;
  #picture;
  #plot;
  #shape;

  /** `onRange` is given a range that was dragged over, and `onValue` a value that was clicked. */
  constructor(label, options = {}) {
    this.#options = { height: 320, ...options };
    this.node = h("div.chart", { role: "img", "aria-label": label });
    new ResizeObserver(() => requestAnimationFrame(() => this.#fit())).observe(this.node);
  }

  draw(picture) {
    this.#picture = picture;
    const labels = picture.traces.map((trace) => [
      trace.label,
      trace.colour,
      !trace.y,
      trace.stepped,
      trace.dots,
    ]);
    const shape = JSON.stringify([labels, picture.clock, picture.unit]);
    if (this.#plot && shape === this.#shape) this.#plot.setData(this.#data());
    else this.rebuild();
    this.#shape = shape;
    return this;
  }

  rebuild() {
    this.#plot?.destroy();
    this.#plot = null;
    plots.delete(this);
    if (!this.node.clientWidth || !this.#picture?.traces.length) return;
    const plot = (this.#plot = new uPlot(this.#settings(), this.#data(), this.node));
    plots.add(this);
    const { onValue } = this.#options;
    if (onValue)
      plot.over.addEventListener("click", (event) => onValue(plot.posToVal(event.offsetY, "y")));
  }

  #size() {
    const width = this.node.clientWidth;
    return {
      width,
      height: Math.min(this.#options.height, Math.max(240, Math.round(width * 0.7))),
    };
  }

  #fit() {
    if (!this.#plot || !this.node.clientWidth) this.rebuild();
    else if (this.#plot.width !== this.node.clientWidth) this.#plot.setSize(this.#size());
  }

  #data() {
    return uPlot.join(
      this.#picture.traces.map(({ x, y, low, high }) => (y ? [x, y] : [x, high, low])),
    );
  }

  #settings() {
    const { clock, across = "Sample", unit, traces, fromZero, top } = this.#picture;
    const reading = (place) => this.#picture.reading?.(place) ?? place;
    const { onRange } = this.#options;
    const place = (_, x) => (x == null ? "" : clock ? moment(x) : number(x));
    const [series, bands] = [
      [{ label: clock ? zoneName() : across, value: place, class: clock ? "zone" : "across" }],
      [],
    ];
    for (const trace of traces) {
      if (!trace.y)
        bands.push({
          series: [series.length, series.length + 1],
          fill: faded(trace.colour, trace.shade),
        });
      series.push(...seriesOf(trace, reading));
    }
    const lines = { stroke: colour("grid"), width: 1 };
    const axis = {
      stroke: colour("muted"),
      font: FONT,
      labelFont: FONT,
      grid: lines,
      ticks: lines,
    };
    const figures = (_, ticks) => ticks.map((tick) => number(tick, 12));
    const counting = { incrs: WHOLE, values: figures, label: across, labelSize: 18, size: 30 };
    const widest = (_, texts) => 24 + 7 * Math.max(2, ...(texts ?? []).map((text) => text.length));
    return {
      ...this.#size(),
      series,
      bands,
      padding: [12, 28, 0, 0],
      ...(isUtc() && { tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1_000), "Etc/UTC") }),
      scales: {
        x: {
          time: Boolean(clock),
          range: ({ data: [x] }) =>
            this.#picture.range ??
            (x.length > 1 ? [x[0], x.at(-1)] : [(x[0] ?? 0) - 2, (x[0] ?? 0) + 2]),
        },
        y: {
          range: (_, low, high) =>
            valueRange([low, high, top, ...(this.#picture.limits ?? [])], fromZero),
        },
      },
      axes: [
        { ...axis, space: 80, ...(clock ? { values: TICKS } : counting) },
        {
          ...axis,
          values: (plot, ticks) => figures(plot, ticks.map(reading)),
          size: widest,
          ...(unit && { label: unit, labelSize: 18 }),
        },
      ],
      legend: { markers: { width: 0, fill: (_, n) => series[n].marker } },
      // With uPlot's own `dataIdx`, a trace with no value at the cursor would show its nearest.
      cursor: {
        dataIdx: (_, __, at) => at,
        y: false,
        points: { show: false },
        drag: { x: Boolean(onRange), setScale: false, dist: 4 },
        bind: { dblclick: () => null },
      },
      hooks: {
        drawAxes: [(plot) => shadeGaps(plot, this.#picture)],
        draw: [(plot) => drawMarks(plot, this.#picture)],
        setSelect: [
          (plot) => {
            const { left, width } = plot.select;
            plot.setSelect({ width: 0 }, false);
            if (width > 4) onRange([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
          },
        ],
      },
    };
  }
}

function valueRange(values, fromZero) {
  const known = values.filter((value) => value != null);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = 0.08 * (high - low || Math.abs(high) || 1);
  return [fromZero ? 0 : low - margin, high + margin];
}

function seriesOf(trace, reading) {
  const { label, colour: name, y, shade, gaps, width = y ? 2 : 0, dash, dots } = trace;
  const points = dots
    ? { show: true, size: 3, width: 0, fill: colour(name) }
    : { show: false, filter: width ? loneReadings : null, size: 5, fill: colour(name) };
  const line = {
    label,
    stroke: colour(name),
    width,
    dash,
    points,
    spanGaps: trace.bridged,
    ...(trace.stepped && { paths: uPlot.paths.stepped({ align: 1 }) }),
    ...(dots && { paths: () => null }),
    ...(trace.unlisted && { class: "unlisted" }),
    marker: y || gaps ? colour(name) : faded(name, 1.6 * shade),
  };
  const shown = (
    {
      scales: {
        y: { min, max },
      },
    },
    value,
  ) =>
    value == null ? "" : number(reading(value), Math.max(digitsFor(value, (max - min) / 100), 6));
  if (y) return [{ ...line, value: shown }];
  const both = (plot, high, n, at) =>
    [...new Set([shown(plot, plot.data[n + 1][at]), shown(plot, high)])].join(" to ");
  return [
    { ...line, value: both },
    { ...line, class: "unlisted" },
  ];
}

/** A reading with a gap on both sides has no line, so it gets a dot. Undefined is another trace's x. */
function loneReadings(plot, n) {
  const own = [...plot.data[n].entries()].filter(([, value]) => value !== undefined);
  const lone = own.filter(
    ([, value], at) => value !== null && own[at - 1]?.[1] == null && own[at + 1]?.[1] == null,
  );
  return lone.length ? lone.map(([index]) => index) : null;
}

function shadeGaps(plot, { traces }) {
  const { ctx: pen, bbox: box } = plot;
  pen.save();
  pen.fillStyle = faded("tone-1", 0.16);
  for (const gap of traces.flatMap(({ gaps = [] }) => gaps)) {
    const [from, to] = gap.map((x) => plot.valToPos(x, "x", true));
    pen.fillRect(from, box.top, to - from, box.height);
  }
  pen.restore();
}

function drawMarks(plot, { limits = [], origin, unit, reading = Number }) {
  const { ctx: pen, bbox: box } = plot;
  const scale = uPlot.pxRatio;
  const rule = (name, dash, from, to) => {
    pen.strokeStyle = pen.fillStyle = colour(name);
    pen.setLineDash(dash.map((length) => length * scale));
    pen.beginPath();
    pen.moveTo(...from);
    pen.lineTo(...to);
    pen.stroke();
  };
  pen.save();
  Object.assign(pen, {
    lineWidth: 1.5 * scale,
    font: `600 ${FONT.replace("12", 12 * scale)}`,
    textAlign: "left",
    textBaseline: "bottom",
  });
  if (origin != null) {
    const x = plot.valToPos(origin, "x", true);
    rule("muted", [1, 4], [x, box.top], [x, box.top + box.height]);
  }
  for (const limit of limits) {
    const y = plot.valToPos(limit, "y", true);
    rule("bad", [6, 4], [box.left, y], [box.left + box.width, y]);
    const label = [
      `Limit ${number(reading(limit), 12)} ${unit ?? ""}`,
      box.left + 6 * scale,
      y - 4 * scale,
    ];
    // Outline the label, so that it stays legible where readings run through it.
    pen.save();
    Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 5 * scale, lineJoin: "round" });
    pen.setLineDash([]);
    pen.strokeText(...label);
    pen.restore();
    pen.fillText(...label);
  }
  pen.restore();
}
