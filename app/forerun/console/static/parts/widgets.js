// The pieces that pages are made of.

import { call, get } from "../api.js";
import { fill, h } from "../dom.js";
import { onScreen } from "../messages.js";

const TONES = {
  succeeded: "good",
  ok: "good",
  live: "good",
  running: "busy",
  pending: "unsure",
  failed: "bad",
  failing: "bad",
  firing: "bad",
  retracted: "bad",
};

/** A message from the service, in the words of the screen. */
export const prose = (text) => onScreen(text).map((part, n) => (n % 2 ? h("code", part) : part));

export const heading = (title, ...more) => h("div.heading", h("h1", title), more);
export const card = (title, ...content) => h("section.card", title && h("h2", title), content);
// For a watch, `ok` only means that it works. It may still have alerts firing.
export const badge = (status) =>
  h(`span.badge.${TONES[status] ?? "plain"}`, status === "ok" ? "watching" : status);
export const link = (href, ...text) => h("a", { href }, ...text);
export const empty = (...content) => h("p.empty", ...content);
export const notice = (kind, text) =>
  h(`p.notice.${kind}`, { role: kind === "error" && "alert" }, prose(text));
export const warnings = (texts) => texts.map((text) => notice("warning", text));
export const details = (summary, ...content) => h("details", h("summary", summary), content);
export const field = (label, input, hint) =>
  h("div.field", h("label", h("span", label), input), hint && h("small", hint));

/** `options` are pairs of a value and its label. */
export function select(options, attributes = {}, chosen = undefined) {
  const option = ([value, words]) =>
    h("option", { value: String(value), selected: String(value) === String(chosen) }, words);
  return h("select", attributes, options.map(option));
}

export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

/** A column whose heading begins with # holds numbers. On a phone, the rows of a wide one stack. */
export function table(headings, rows) {
  const kinds = headings.map((text) => (text.startsWith("#") ? ".number" : ""));
  const labels = headings.map((text) => text.replace(/^#/, ""));
  const head = labels.map((text, n) => h(`th${kinds[n]}`, { scope: "col" }, text));
  const body = rows.map((cells) =>
    h(
      "tr",
      cells.map((cell, n) => h(`td${kinds[n]}`, { "data-label": labels[n] }, [cell])),
    ),
  );
  const isWide = kinds.filter((kind) => !kind).length > 1 || kinds.length > 4;
  return h(
    "div.scrolls",
    h(isWide ? "table.stacks" : "table", h("thead", h("tr", head)), h("tbody", body)),
  );
}

/** Run `work` unless it is already running, and show its failure in `slot`. */
function guarded(button, slot, work) {
  return async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    fill(slot);
    try {
      await work();
    } catch (error) {
      fill(slot, notice("error", error.message));
    }
    button.ariaDisabled = null;
  };
}

export function action(label, work, kind = "plain") {
  const [button, slot] = [h(`button.${kind}`, { type: "button" }, label), h("span.outcome")];
  button.addEventListener("click", guarded(button, slot, work));
  return h("span.action", button, slot);
}

/** `path` is the API's. Its first part is also the page that lists such things. */
export function deletion(visit, path, question) {
  const remove = async () => {
    if (!confirm(question)) return;
    await call("DELETE", path);
    visit.go(`#/${path.split("/")[0]}`);
  };
  return action("Delete", remove, "danger");
}

export function form(fields, label, work, ...more) {
  const [button, slot] = [h("button.primary", label), h("div")];
  return h(
    "form",
    { onsubmit: guarded(button, slot, work) },
    h("div.fields", fields),
    h("p.row", button, more),
    slot,
  );
}

/** Call `work` when the typing has paused. */
export function afterTyping(work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, 200);
  };
}

/** An API list, a page at a time. `load(fields)` starts a new query, and `load()` refreshes. */
export function pager(visit, path, limit, show, query = {}) {
  const [content, buttons] = [h("div"), h("p.row")];
  let [cursors, next] = [[null], null];
  const load = visit.latest(async (signal, fields, wanted = fields ? [null] : cursors) => {
    query = fields ?? query;
    const page = await get(path, { ...query, limit, cursor: wanted.at(-1) }, signal);
    [cursors, next] = [wanted, page.next];
    fill(content, show(page.items, query, page));
    fill(
      buttons,
      (next || cursors.length > 1) && [
        previous,
        h("span.muted", `Page ${cursors.length}`),
        following,
      ],
    );
    previous.firstChild.disabled = cursors.length === 1;
    following.firstChild.disabled = !next;
  });
  const previous = action("Previous", () => load(null, cursors.slice(0, -1)));
  const following = action("Next", () => load(null, [...cursors, next]));
  return { node: h("div", content, buttons), load };
}

/** A pager with a search box above it. */
export async function searchable(visit, path, label, show) {
  const [list, slot] = [pager(visit, path, 50, show), h("div")];
  const input = h("input.search", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    maxlength: 500,
  });
  input.value = visit.query.search ?? "";
  const search = () => {
    visit.remember({ search: input.value });
    list.load({ search: input.value }).then(
      () => fill(slot),
      (error) => fill(slot, notice("error", error.message)),
    );
  };
  input.addEventListener("input", afterTyping(search));
  await list.load({ search: input.value });
  return card(null, input, slot, list.node);
}
