// From a logger's file to a forecast.

import { call, seriesNamed } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, number, when, zoneName } from "../format.js";
import { to } from "../links.js";
import { fileOptions } from "../parts/file-options.js";
import { action, card, heading, link, notice, table, warnings } from "../parts/widgets.js";

const MOST_ROWS = 500;

/** Three weeks of made-up hourly readings, up to now. */
function sampleFile() {
  const now = Math.floor(Date.now() / 3_600_000);
  const rows = Array.from({ length: 504 }, (_, n) => {
    const hour = now - 503 + n;
    const load = 60 + 25 * Math.sin((hour * Math.PI) / 12) + 8 * (Math.random() - 0.5);
    const oil =
      66 + n / 60 + 5 * Math.sin(((hour - 2) * Math.PI) / 12) + Math.sin(n / 7.3) + Math.random();
    return `${new Date(hour * 3_600_000).toISOString()},${oil.toFixed(2)},${load.toFixed(1)}\n`;
  });
  return new File(["time,oil (°C),load (kW)\n", ...rows], "simulated.csv");
}

/** What became of the file's rows. */
function rowCounts({ total, stored, missing, overwritten, skipped_as: skipped }) {
  const counts = [
    [stored, "read"],
    [missing, "with no reading"],
    [overwritten, "overwritten"],
    ...Object.entries(skipped).map(([reason, count]) => [count, `skipped as ${reason}`]),
  ];
  const parts = counts.filter(([count]) => count).map(([n, what]) => `${number(n, 9)} ${what}`);
  return `Of ${counted(total, "row")}: ${parts.join(", ")}.`;
}

function dropZone(visit, onFile) {
  const input = h("input.unseen", { type: "file", onchange: () => take(input.files) });
  const words = h("strong", "Drop a file here, or choose one");
  const zone = h(
    "label.drop",
    input,
    words,
    h(
      "span.muted",
      "CSV or other text, xlsx, xls, ods, JSON, XML, Parquet or TDMS, as the logger wrote it",
    ),
  );
  function take([file]) {
    if (!file) return;
    fill(words, file.name);
    zone.classList.add("filled");
    onFile(file);
    // Clear the input, or choosing the same file again after mending it would do nothing.
    input.value = "";
    input.focus({ preventScroll: true });
  }
  for (const type of ["dragover", "dragleave", "drop"]) {
    const listener = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") take(event.dataTransfer.files);
    };
    document.addEventListener(type, listener, { signal: visit.signal });
  }
  return { zone, take };
}

export function startPage(visit) {
  let file, chosen, preview;
  const [status, columns, known] = [h("div", { role: "status" }), h("div"), h("div")];
  const send = (more, signal) =>
    call("POST", "imports", { body: file, query: { ...options.values(), ...more }, signal });

  async function choose(series) {
    chosen = series;
    const stored = await seriesNamed(series.name).catch(() => null);
    if (chosen !== series) return;
    fill(
      known,
      stored &&
        h(
          "p.notice.warning",
          link(to.series(stored.id), series.name),
          " is already stored, and this file's readings will be added to it. If this is another sensor, change what is put before each name. If you are correcting an earlier import, delete that series first, or readings at the old times stay.",
        ),
    );
    if (stored) options.reveal(["`prefix`"]);
  }

  function columnsTable(all) {
    const first =
      all.find(({ column }) => column === chosen?.column) ??
      all.find(({ points }) => points > 0) ??
      all[0];
    choose(first);
    const row = (series) => [
      h(
        "label.check",
        h("input", {
          type: "radio",
          name: "column",
          checked: series === first,
          onchange: () => choose(series),
        }),
        series.name,
      ),
      series.unit,
      number(series.points),
      number(series.missing),
      h("span.times", when(series.first), h("small", `to ${when(series.last)}`)),
      series.preview.values
        .slice(0, 3)
        .map((value) => number(value, 10))
        .join("; "),
    ];
    const clock = typeof first.first === "string";
    return [
      table(
        [
          "Series to forecast",
          "Unit",
          "#Readings",
          "#Missing",
          clock ? `Time, in ${zoneName()}` : "Samples",
          "First values",
        ],
        all.slice(0, MOST_ROWS).map(row),
      ),
      all.length > MOST_ROWS &&
        h(
          "p.muted",
          `And ${counted(all.length - MOST_ROWS, "more column")}, which are stored too.`,
        ),
    ];
  }

  const showColumns = () => fill(fill(columns), preview && columnsTable(preview));
  visit.onZoneChange = showColumns;

  const read = visit.latest(async (signal) => {
    reading.hidden = false;
    fill(status, h("p.muted", "Reading the file…"));
    try {
      const result = await send({ dry_run: true }, signal);
      fill(status, h("p.muted", rowCounts(result.rows)), warnings(result.warnings));
      preview = result.series;
      showColumns();
      options.reveal(result.warnings);
      forecasting.hidden = false;
    } catch (error) {
      if (signal.aborted) return;
      fill(status, notice("error", error.message));
      preview = null;
      showColumns();
      options.reveal([error.message]);
      forecasting.hidden = true;
    }
  });

  /** The options may have changed since the preview, and the name with them. */
  async function store() {
    const { series } = await send();
    const { name } = series.find(({ column }) => column === chosen.column) ?? series[0];
    visit.go(to.series((await seriesNamed(name)).id));
  }

  const options = fileOptions(() => read());
  const { zone, take } = dropZone(visit, (dropped) => {
    [file, chosen, preview] = [dropped, null, null];
    options.reset(`${file.name.replace(/(\.[a-z]\w{0,6}){1,2}$/i, "").slice(0, 60)}.`);
    forecasting.hidden = others.hidden = true;
    showColumns();
    read();
  });
  const others = h(
    "p.row.muted",
    action("Try a simulated sample", () => take([sampleFile()])),
    h(
      "span",
      "Readings that Telegraf, Prometheus or MQTT send appear under ",
      link("#/series", "Series"),
      ".",
    ),
  );
  const forecasting = h("div", known, h("p.row", action("Store and forecast", store, "primary")));
  const reading = card("How it was read", columns, status, options.node, forecasting);
  reading.hidden = forecasting.hidden = true;
  return [
    heading("Where is your reading heading?"),
    h(
      "p.lead",
      "Give Forerun a logger's file. It shows how it read it, and stores nothing until you say so.",
    ),
    zone,
    others,
    reading,
  ];
}
