// The parts of a form: a titled group of fields, and a list of such groups that the user can lengthen and shorten.

import { button, el, fill } from "./dom.js";
import { Field } from "./field.js";

/** Made of { title, folded, when, fields, extra }. */
export class Section {
  constructor({ title, folded, when, fields, extra }) {
    this.when = when;
    this.fields = fields.map((field) => new Field(field, this));
    this.heading = el(folded ? "summary" : "legend");
    const grid = el("div", { class: "fields" }, this.fields.map((field) => [field.heading && el("h3", {}, field.heading), field.box, field.remark]), extra);
    this.box = el(folded ? "details" : "fieldset", {}, this.heading, grid);
    this.place(title, "");
  }

  /** `prefix` comes before the path of each field. */
  place(title, prefix) {
    Object.assign(this, { title, prefix });
    fill(this.heading, title);
    for (const field of this.fields) field.input.name = field.path;
  }

  unfold() {
    this.box.open = true;
  }
}

/** Made of { list, noun, least, most, when, fields, fresh }. `list` is its path, and `fresh` gives a new item's values by path. */
export class List {
  items = [];

  constructor(spec, onChange) {
    Object.assign(this, spec, { onChange });
    this.adding = button(`Add a ${this.noun.toLowerCase()}`, () => this.#add());
    this.box = el("div", { class: "list" }, this.adding);
  }

  /** Starts again with this many empty items. */
  reset(count) {
    this.items.splice(0).forEach((item) => item.box.remove());
    while (this.items.length < count) this.#append();
    this.#renumber();
  }

  #append() {
    const item = new Section({ fields: this.fields, when: this.when });
    item.removing = button("Remove", () => this.#remove(item), "link remove");
    item.box.append(item.removing);
    this.adding.before(item.box);
    this.items.push(item);
    return item;
  }

  #add() {
    const values = this.fresh();
    const { fields } = this.#append();
    fields.forEach((field) => field.write(values[field.name]));
    this.#renumber();
    this.onChange();
    fields[0].focus();
  }

  #remove(item) {
    const place = this.items.indexOf(item);
    this.items.splice(place, 1);
    item.box.remove();
    this.#renumber();
    this.onChange();
    (this.items[place]?.fields[0] ?? this.adding).focus();
  }

  #renumber() {
    this.items.forEach((item, place) => {
      item.place(`${this.noun} ${place + 1}`, `${this.list}.${place}.`);
      item.removing.ariaLabel = `Remove ${item.title.toLowerCase()}`;
      item.removing.hidden = this.items.length <= this.least;
    });
    this.adding.hidden = this.items.length >= this.most;
  }
}
