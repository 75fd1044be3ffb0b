// A form built from a list of fields. It reads into a request's body, and shows each fault beside its field.
//
// A section is { title, folded, when, fields, extra }. A field is { path, label, unit, power, type, options, initial,
// placeholder, required, width, when }: what is typed counts in 10^power of the service's unit, and `type` is number
// (the default), whole, text, select or check. Hidden and empty fields are left out of the body.

import { Problem } from "./api.js";
import { button, el, fill, setOptions } from "./dom.js";
import { looksGrouped, parse, typed } from "./numbers.js";
import { setAt, valueAt } from "./paths.js";
import { sentence } from "./tasks.js";

export const MICROSECONDS = { unit: "µs", power: -6 };
export const KILOHERTZ = { unit: "kHz", power: 3 };
export const PERCENT = { unit: "%", power: -2 };

let fieldsMade = 0;

class Field {
  constructor(spec, section) {
    Object.assign(this, { type: spec.options ? "select" : "number", power: 0, section }, spec);
    const id = `field-${fieldsMade++}`;
    const shared = { id, name: this.path, "aria-describedby": `${id}-remark`, "aria-required": this.required && "true" };
    this.input = this.options
      ? el("select", shared)
      : el("input", { ...shared, type: this.type === "check" ? "checkbox" : "text", placeholder: this.placeholder, autocomplete: "off", spellcheck: "false" });
    const label = el("label", { for: id }, this.unit ? `${this.label} (${this.unit})` : this.label);
    this.box = el("div", { class: `field ${this.type} ${this.width ?? (this.type === "check" ? "full" : "half")}` }, label, this.input);
    this.remark = el("p", { id: `${id}-remark`, class: "remark" });
    if (this.options) setOptions(this.input, this.options);
    this.write(this.initial);
  }

  /** Throws a sentence if the text will not do. */
  read() {
    if (this.type === "check") return this.input.checked;
    const text = this.input.value.trim();
    if (!text && this.required) throw new RangeError(this.options ? "Choose one." : "This needs a value.");
    if (!text) return undefined;
    if (this.type === "text" || this.type === "select") return text;
    const value = parse(text, this.power);
    if (this.type === "whole" && (!Number.isSafeInteger(value) || looksGrouped(text, ".,"))) {
      throw new RangeError("Write a whole number with no separators, such as 20000 or 2e4.");
    }
    if (Number.isNaN(value)) throw new RangeError("Write a number with no unit, such as 2.5, 2,5 or 2e3.");
    if (looksGrouped(text, ",")) this.say(`Read with a decimal comma, as ${typed(value, this.power)}.`);
    return value;
  }

  write(value) {
    if (this.type === "check") this.input.checked = Boolean(value);
    else if (value == null && this.options) this.input.selectedIndex = 0;
    else this.input.value = typeof value === "number" ? typed(value, this.power) : (value ?? "");
  }

  say(text, fault = false, fix = null) {
    fill(this.remark, text, fix);
    this.remark.classList.toggle("fault", fault);
    this.input.ariaInvalid = fault ? "true" : null;
  }
}

export class Form {
  constructor(element, sections, { onChange, onSubmit } = {}) {
    this.element = element;
    this.onChange = onChange;
    this.fields = new Map();
    this.sections = sections.map((spec) => {
      const section = { ...spec };
      const fields = spec.fields.map((field) => new Field(field, section));
      fields.forEach((field) => this.fields.set(field.path, field));
      const grid = el("div", { class: "fields" }, fields.map((field) => [field.box, field.remark]), spec.extra);
      section.heading = el(spec.folded ? "summary" : "legend", {}, spec.title);
      section.box = el(spec.folded ? "details" : "fieldset", {}, section.heading, grid);
      return section;
    });
    fill(element, this.sections.map((section) => section.box));
    element.addEventListener("input", () => this.changed());
    element.addEventListener("submit", (event) => {
      event.preventDefault();
      onSubmit?.();
    });
    this.arrange();
  }

  field(path) {
    return this.fields.get(path);
  }

  changed() {
    this.arrange();
    this.onChange?.();
  }

  arrange() {
    const chosen = (path) => this.field(path).input.value;
    const hidden = (part) => part.when !== undefined && !part.when(chosen);
    for (const section of this.sections) section.box.hidden = hidden(section);
    for (const field of this.fields.values()) field.box.hidden = field.remark.hidden = field.section.box.hidden || hidden(field);
  }

  get shown() {
    return [...this.fields.values()].filter((field) => !field.box.hidden);
  }

  /** The body. Text that will not do throws a problem, in the service's own shape. */
  read(body = {}) {
    const errors = [];
    this.clearFaults();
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

  /** Fields that the body leaves out go back to how they began. */
  write(body) {
    for (const field of this.fields.values()) field.write(valueAt(body, field.path) ?? field.initial);
    this.arrange();
  }

  clearFaults() {
    for (const field of this.fields.values()) field.say(null);
  }

  /** The first faulty field's label if every fault has a field here, and else null. */
  showProblem(problem) {
    const placed = (problem.errors ?? []).map((fault, place) => {
      const field = this.#nearest(fault.field);
      if (!field) return null;
      const units = field.power && /, not [-\d]/.test(fault.message) ? " These numbers are in SI units." : "";
      field.say(sentence(fault.message) + units, true, place === 0 ? this.#fix(field, problem.shortest_duration_s) : null);
      field.section.box.open = true;
      return field;
    });
    if (!placed.length || placed.includes(null)) return null;
    if (!this.element.contains(document.activeElement)) placed[0].remark.scrollIntoView({ block: "nearest" });
    return `${placed[0].section.title}: ${placed[0].label}`;
  }

  /** A fault may name a field, an item within one, or the pulse or table that holds it. */
  #nearest(path) {
    const own = this.shown.find((field) => `${path}.`.startsWith(`${field.path}.`));
    const within = path.includes(".") ? this.shown.filter((field) => field.path.startsWith(`${path}.`)) : [];
    return own ?? within.find((field) => !field.options && field.input.value) ?? within[0];
  }

  #fix(near, duration) {
    const field = [near, ...this.shown].find((one) => one.section === near.section && one.path.endsWith("duration_s"));
    if (duration == null || !field) return null;
    return button(`Use ${typed(Number(duration.toPrecision(6)), field.power)} ${field.unit}`, () => {
      field.write(duration);
      field.say(null);
      field.input.focus();
      this.changed();
    });
  }
}
