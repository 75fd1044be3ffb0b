// Choosing among what the service has stored, and deleting it.

import { get, remove } from "./api.js";
import { fill, message, setOptions } from "./dom.js";
import { sentence } from "./faults.js";
import { ask } from "./questions.js";
import { action, latestOnly, reportIn } from "./tasks.js";

export const choicesOf = (items, labelOf) => [["", items.length ? "Choose one" : "None yet"], ...items.map((item) => [item.id, labelOf(item)])];

/** A button that asks first. `describe` gives { path, what, lines, ifRefused, afterwards }, as things stand when it is pressed. */
export function deleteButton(area, describe, { label = "Delete", look } = {}) {
  const work = async () => {
    const { path, what, lines = [], ifRefused, afterwards } = describe();
    const text = [...lines, "This cannot be undone."].join(" ");
    if (!(await ask({ title: `Delete ${what}?`, lines: [text], yes: "Delete", no: "Keep" }))) return;
    try {
      await remove(path);
    } catch (error) {
      if (error.status === 409) error.detail = ["Not deleted.", sentence(error.detail), ifRefused].filter(Boolean).join(" ");
      if (error.status !== 404) throw error;
    }
    await afterwards();
    fill(area, message("good", `Deleted ${what}.`));
  };
  return action(label, area, work, { look });
}

/** A select of the newest `limit` items at `path`. `show(item, signal)` fills `result` and `figures` with the chosen one. */
export class StoredList {
  #nextSignal = latestOnly();

  constructor({ path, limit, labelOf, select, area, result, figures, show, onList }) {
    Object.assign(this, { path, limit, labelOf, select, area, result, figures, show, onList, empty: [...result.children] });
    select.addEventListener("change", () => this.#showChosen().catch(reportIn(area)));
  }

  async refresh() {
    const { items } = await get(`${this.path}?limit=${this.limit}`);
    const before = this.select.value;
    setOptions(this.select, choicesOf(items, this.labelOf));
    if (this.select.value !== before) this.#clear();
    this.onList?.(items);
  }

  /** Chooses and shows an item that was just made. */
  async present(item) {
    await this.refresh();
    this.select.value = item.id ?? "";
    await this.show(item, this.#nextSignal());
  }

  deleteButton(id, what, lines) {
    const afterwards = async () => {
      await this.refresh();
      this.select.focus();
    };
    return deleteButton(this.area, () => ({ path: `${this.path}/${id}`, what, lines: lines(), afterwards }));
  }

  async #showChosen() {
    fill(this.area);
    if (!this.select.value) return this.#clear();
    const signal = this.#nextSignal();
    await this.show(await get(`${this.path}/${this.select.value}`, signal), signal);
  }

  #clear() {
    this.#nextSignal();
    fill(this.result, this.empty);
    for (const figure of this.figures) figure.hidden = true;
  }
}
