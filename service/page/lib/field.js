// One labelled input, with a place beside it for a remark or a fault.
//
// A field is a measure (see units.js) with { path, label, or, heading, type, options, initial, placeholder, hint, required,
// width, when, answersFor }. `or` marks another way to give the same thing, and `heading` begins a group of fields.
// `type` is number (the default), whole, text, json or check.
// `options` are [value, label] pairs, or a function that gives them for the present choice. `hint` shows under the pointer.
// `answersFor` are further paths whose faults belong here.

import { el, fill, setOptions } from "./dom.js";
import { looksGrouped, parse, typed } from "./numbers.js";
import { read, scales, split, suited, written } from "./units.js";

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
    this.caption = el("label", { for: id, title: this.hint });
    this.box = el("div", { class: `field ${this.type} ${this.width ?? (this.type === "check" ? "full" : "half")}` }, this.caption, this.input);
    this.remark = el("p", { id: `${id}-remark`, class: "remark" });
    this.suit();
  }

  /** Takes the unit that suits the rig, and starts afresh. */
  suit() {
    Object.assign(this, suited(scales[this.scale], this));
    fill(this.caption, this.or ? `or ${this.label.replace(/^[A-Z](?=[a-z])/, (letter) => letter.toLowerCase())}` : this.label, this.unit && ` (${this.unit})`);
    this.write(this.initial);
  }

  /** Shows in grey the value that stands for an empty field. */
  suggest(value) {
    const text = typeof value === "number" ? written(Number(value.toPrecision(6)), this) : this.type === "json" && value && JSON.stringify(value);
    this.input.placeholder = text || (this.placeholder ?? "");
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
    if (this.type === "whole" && (!Number.isSafeInteger(parse(text)) || looksGrouped(text, ".,"))) {
      throw new RangeError("Write a whole number with no separators, such as 20000 or 2e4.");
    }
    const [value, [number]] = [read(text, this), split(text)];
    if (looksGrouped(number, ",")) this.say(`Read with a decimal comma, as ${typed(parse(number))}.`);
    return value;
  }

  write(value) {
    if (this.type === "check") this.input.checked = Boolean(value);
    else if (this.options) setOptions(this.input, Array.isArray(this.options) ? this.options : this.options(value ?? ""), value ?? "");
    else if (this.type === "json") this.input.value = value == null ? "" : JSON.stringify(value);
    else this.input.value = typeof value === "number" ? written(value, this) : (value ?? "");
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
