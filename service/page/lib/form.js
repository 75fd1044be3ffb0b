// A form built from sections and lists. It reads into a request's body, and shows each fault beside its field.
// A part or a field whose `when` does not hold is hidden. Hidden and empty fields are left out of the body.

import { Problem } from "./api.js";
import { button, fill } from "./dom.js";
import { fieldOf, reworded } from "./faults.js";
import { setAt, valueAt } from "./paths.js";
import { List, Section } from "./sections.js";
import { quantity } from "./units.js";

const forms = [];

/** Gives every field of the page the unit that suits the rig. */
export const suitForms = () => forms.flatMap(({ fields }) => fields.filter(({ scale }) => scale)).forEach((field) => field.suit());

export class Form {
  constructor(element, specs, { onChange, onSubmit } = {}) {
    forms.push(this);
    this.element = element;
    this.onChange = onChange;
    this.parts = specs.map((spec) => (spec.list ? new List(spec, () => this.changed()) : new Section(spec)));
    this.lists = this.parts.filter((part) => part instanceof List);
    fill(element, this.parts.map((part) => part.box));
    element.addEventListener("input", () => this.changed());
    element.addEventListener("submit", (event) => {
      event.preventDefault();
      onSubmit?.();
    });
    this.#arrange();
  }

  get sections() {
    return this.parts.flatMap((part) => part.items ?? part);
  }

  get fields() {
    return this.sections.flatMap((section) => section.fields);
  }

  get shown() {
    return this.fields.filter((field) => !field.box.hidden);
  }

  field(path) {
    return this.fields.find((field) => field.path === path);
  }

  changed() {
    this.#arrange();
    this.onChange?.();
  }

  /** In an item of a list, a field's `when` takes paths within that item. */
  #arrange() {
    const texts = new Map(this.fields.map((field) => [field.path, field.input.value]));
    const hidden = ({ when }, prefix = "") => when !== undefined && !when((path) => texts.get(prefix + path));
    for (const part of [...this.lists, ...this.sections]) part.box.hidden = hidden(part);
    for (const field of this.fields) {
      field.box.hidden = field.remark.hidden = field.section.box.hidden || hidden(field, field.section.prefix);
      if (!field.box.hidden) texts.set(field.path, field.input.value); // of fields with one path, the shown one counts
    }
  }

  /** The body. Text that will not do throws a problem, in the service's own shape. */
  read(body = {}) {
    const errors = [];
    this.clearFaults();
    for (const { list } of this.lists.filter(({ box }) => !box.hidden)) setAt(body, list, []);
    for (const field of this.shown) {
      try {
        const value = field.read();
        if (value !== undefined) setAt(body, field.path, value);
      } catch (error) {
        errors.push({ field: field.path, message: error.message });
      }
    }
    if (errors.length) throw new Problem({ status: 422, detail: `${errors[0].field}: ${errors[0].message}`, errors });
    return body;
  }

  /** Writes the whole form, or some of its `parts`. Fields that the body leaves out go back to how they began. */
  write(body, parts = this.parts) {
    for (const part of parts) {
      if (part instanceof List) part.reset(valueAt(body, part.list)?.length ?? 0);
      for (const field of (part.items ?? [part]).flatMap(({ fields }) => fields)) field.write(valueAt(body, field.path) ?? field.initial);
    }
    this.#arrange();
  }

  /** Asks again for the options that a function gives. */
  renewOptions() {
    for (const field of this.fields) if (typeof field.options === "function") field.write(field.input.value);
  }

  clearFaults() {
    for (const field of this.fields) field.say(null);
  }

  /** The first faulty field if every fault has a field here, and else null. */
  showProblem(problem) {
    const placed = (problem.errors ?? []).map((fault, place) => {
      const field = fieldOf(fault.field, this.shown);
      if (!field) return null;
      field.say(reworded(fault.message, field, this.sections), true, place === 0 ? this.#fix(field, problem.shortest_duration_s) : null);
      field.section.unfold();
      return field;
    });
    if (!placed.length || placed.includes(null)) return null;
    const typing = this.element.contains(document.activeElement) && document.activeElement !== placed[0].input;
    if (!typing) placed[0].remark.scrollIntoView({ block: "nearest" });
    return placed[0];
  }

  #fix(near, duration) {
    const field = [near, ...this.shown].find((one) => one.section === near.section && one.path.endsWith("duration_s"));
    if (duration == null || !field) return null;
    return button(`Use ${quantity(duration, "s", 6)}`, () => {
      field.write(duration);
      field.say(null);
      field.focus();
      this.changed();
    });
  }
}
