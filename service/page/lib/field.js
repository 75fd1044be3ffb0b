// One labelled input, with a place beside it for a remark or a fault.
//
// A field is { path, label, unit, power, type, options, initial, placeholder, hint, required, width, when, answersFor }.
// What is typed counts in 10^power of the service's unit. `type` is number (the default), whole, text, json or check.
// `options` are [value, label] pairs, or a function that gives them for the present choice. `hint` shows under the pointer.
// `answersFor` are further paths whose faults belong here.

import { el, fill, setOptions } from "./dom.js";
import { looksGrouped, parse, typed } from "./numbers.js";

export const MICROSECONDS = { unit: "µs", power: -6 };
export const KILOHERTZ = { unit: "kHz", power: 3 };
export const PERCENT = { unit: "%", power: -2 };

/** A `when` that holds while the field at `path` has one of the values. */
export const choiceIs = (path, ...values) => (chosen) => values.includes(chosen(path));

let fieldsMade = 0;

export class Field {
  constructor({ path, ...spec }, section) {
    Object.assign(this, { name: path, type: spec.options ? "select" : "number", power: 0, answersFor: [], section }, spec);
    const id = `field-${fieldsMade++}`;
    const shared = { id, "aria-describedby": `${id}-remark`, "aria-required": this.required && "true" };
    this.input = this.options
      ? el("select", shared)
      : el("input", { ...shared, type: this.type === "check" ? "checkbox" : "text", placeholder: this.placeholder, autocomplete: "off", spellcheck: "false" });
    const label = el("label", { for: id, title: this.hint }, this.unit ? `${this.label} (${this.unit})` : this.label);
    this.box = el("div", { class: `field ${this.type} ${this.width ?? (this.type === "check" ? "full" : "half")}` }, label, this.input);
    this.remark = el("p", { id: `${id}-remark`, class: "remark" });
    this.write(this.initial);
  }

  get path() {
    return this.section.prefix + this.name;
  }

  /** Throws a sentence if the text will not do. */
  read() {
    if (this.type === "check") return this.input.checked;
    const text = this.input.value.trim();
    if (!text && this.required) throw new RangeError(this.options ? "Choose one." : "This needs a value.");
    if (!text) return undefined;
    if (this.type === "text" || this.type === "select") return text;
    if (this.type === "json") return JSON.parse(text);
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
    else if (this.options) setOptions(this.input, Array.isArray(this.options) ? this.options : this.options(value ?? ""), value ?? "");
    else if (this.type === "json") this.input.value = value == null ? "" : JSON.stringify(value);
    else this.input.value = typeof value === "number" ? typed(value, this.power) : (value ?? "");
  }

  say(text, fault = false, fix = null) {
    fill(this.remark, text, fix);
    this.remark.classList.toggle("fault", fault);
    this.input.ariaInvalid = fault ? "true" : null;
  }

  focus() {
    this.section.unfold();
    this.input.focus();
  }
}
