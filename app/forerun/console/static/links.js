// The address of each page.

import { queryOf } from "./api.js";

const page = (path) => (id, query) =>
  `#/${path.replace("*", encodeURIComponent(id))}${queryOf(query)}`;

export const to = {
  overview: (query) => `#/${queryOf(query)}`,
  series: page("series/*"),
  forecast: page("models/*"),
  versions: page("models/*/versions"),
  run: page("runs/*"),
  backtest: page("backtests/*"),
  watch: page("watches/*"),
};
