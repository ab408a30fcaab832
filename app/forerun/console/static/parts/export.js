// Taking a forecast out of the console: as CSV, or as a command.

import { curl } from "../api.js";
import { fill, h } from "../dom.js";
import { valuesTable } from "./headline.js";
import { action, card, details } from "./widgets.js";

function download(made) {
  const levels = ["0.025", "0.1", "0.9", "0.975"];
  const rows = made.times.map((time, n) => [
    time,
    made.values[n],
    ...levels.map((level) => made.quantiles[level][n]),
  ]);
  const lines = [["time", "value", ...levels.map((level) => `q${level}`)], ...rows];
  const file = new Blob([lines.map((cells) => `${cells.join()}\n`).join("")], { type: "text/csv" });
  const href = URL.createObjectURL(file);
  h("a", { href, download: `${made.model ?? made.series}-forecast.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function exportCard() {
  const [command, values] = [h("pre", { tabindex: 0 }), h("div")];
  let shown;
  const copy = async () => {
    getSelection().selectAllChildren(command);
    // The Clipboard API exists only on HTTPS and loopback.
    if (navigator.clipboard) await navigator.clipboard.writeText(command.textContent);
    else document.execCommand("copy");
  };
  const buttons = [action("Download CSV", () => download(shown)), action("Copy as curl", copy)];
  return {
    node: card("Take it with you", h("p.row", buttons), command, details("The values", values)),
    show(made, body) {
      shown = made;
      fill(command, curl("forecasts", body));
      fill(values, valuesTable(made));
    },
  };
}
