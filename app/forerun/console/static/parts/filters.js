// Narrowing a list of series by words in their names and by a tag.

import { fill, h } from "../dom.js";
import { afterTyping, field, notice } from "./widgets.js";

const MOST_SUGGESTIONS = 200;

export const tagsOf = (series) => Object.entries(series?.tags ?? {}).map((tag) => tag.join("="));

/** `load` is given the query. Both choices are kept in the address. */
export function seriesFilters(visit, load) {
  const [slot, known, seen] = [h("div"), h("datalist", { id: "tags" }), new Set()];
  // A tag that has no value yet is still being typed.
  const query = () => ({ search: search.value, tag: /=./.test(tag.value) ? tag.value : "" });
  const apply = () => {
    visit.remember(query());
    return load(query()).then(
      () => fill(slot),
      (error) => fill(slot, notice("error", error.message)),
    );
  };
  const box = (name, more) =>
    h("input", {
      type: "search",
      maxlength: 500,
      value: visit.query[name],
      oninput: afterTyping(apply),
      ...more,
    });
  const search = box("search");
  const tag = box("tag", { list: "tags", placeholder: "site=north" });
  return {
    node: h("div", h("div.fields", field("Search series", search), field("Tag", tag), known), slot),
    query,
    /** Offer the tags of these series too. */
    suggest(all) {
      for (const own of all.flatMap(tagsOf)) if (seen.size < MOST_SUGGESTIONS) seen.add(own);
      fill(
        known,
        [...seen].sort().map((value) => h("option", { value })),
      );
    },
    /** The selector of all series that match, now or later. Null if nothing narrows the list. */
    selector() {
      const { search: words, tag: pair } = query();
      const tags = Object.fromEntries(pair ? [/^(.*?)=(.*)$/s.exec(pair).slice(1)] : []);
      return words.trim() || pair ? { search: words.trim(), tags } : null;
    },
  };
}
