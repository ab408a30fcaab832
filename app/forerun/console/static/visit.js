// One visit to a page. Whatever the page has under way ends when the user leaves it.

import { queryOf } from "./api.js";

export class Visit {
  #leaving = new AbortController();
  #report;
  signal = this.#leaving.signal;
  /** Set by a page that would lose the user's work if a change of zone rebuilt it. */
  onZoneChange = null;

  /** `report` is given the error of a refresh that fails, and null for one that succeeds. */
  constructor(report) {
    const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
    this.path = path;
    this.query = Object.fromEntries(new URLSearchParams(query.join("?")));
    this.#report = report;
  }

  leave() {
    this.#leaving.abort();
  }

  go(address, { replace = false } = {}) {
    if (!this.signal.aborted) location[replace ? "replace" : "assign"](address);
  }

  /** Keep a choice in the address, so that a reload or a shared link shows the same. */
  remember(fields) {
    Object.assign(this.query, fields);
    if (!this.signal.aborted)
      history.replaceState(null, "", `#/${this.path}${queryOf(this.query)}`);
  }

  /** Do `work`, and report how it went. Null if it failed. */
  async attempt(work) {
    let [result, failure] = [null, null];
    try {
      result = await work();
    } catch (error) {
      failure = error;
    }
    if (!this.signal.aborted) this.#report(failure);
    return result;
  }

  /** Refresh now, and after each pause until `refresh` returns false. */
  async every(seconds, refresh) {
    const again = async () => {
      if (this.signal.aborted) return;
      if (document.hidden || (await this.attempt(refresh)) !== false)
        setTimeout(again, seconds * 1_000);
    };
    if ((await refresh()) !== false) setTimeout(again, seconds * 1_000);
  }

  /** `work` is given a signal that aborts at its next call, so a late reply never replaces a newer one. */
  latest(work) {
    let current;
    const stop = () => current?.abort();
    this.signal.addEventListener("abort", stop);
    return async (...values) => {
      stop();
      const { signal } = (current = new AbortController());
      try {
        return await work(signal, ...values);
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    };
  }
}
