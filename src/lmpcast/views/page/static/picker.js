// A searchable choice. Only the first matches are in the document, however large the grid.
"use strict";

const MOST_MATCHES = 50;

class Picker {
  constructor(id, noun, onChoose) {
    this.onChoose = onChoose;
    this.entries = [];
    this.label = "";
    this.matches = [];
    this.active = 0;
    this.list = element("ul", { id: `${id}-list`, role: "listbox", hidden: true, tabIndex: -1 });
    this.input = element("input", {
      role: "combobox",
      ariaLabel: noun,
      ariaExpanded: "false",
      placeholder: "Search by number or name",
      autocomplete: "off",
      spellcheck: false,
      onfocus: () => this.open(),
      onclick: () => this.list.hidden && this.open(),
      oninput: () => this.search(this.input.value),
      onblur: () => this.close(),
      onkeydown: (event) => this.press(event),
    });
    this.input.setAttribute("aria-controls", this.list.id);
    this.list.onmousedown = (event) => event.preventDefault(); // the input keeps the focus
    byId(id).classList.add("picker");
    byId(id).replaceChildren(this.input, this.list);
  }

  // Entries are [key, label]. Those whose keys are in `first` are offered before the others.
  show(entries, chosen, first = []) {
    this.entries = entries;
    this.first = new Set(first);
    this.label = entries.find(([key]) => key === chosen)?.[1] ?? "";
    if (this.list.hidden) this.input.value = this.label;
  }

  open() {
    this.input.select();
    this.search("");
  }

  close() {
    this.list.hidden = true;
    this.input.ariaExpanded = "false";
    this.input.value = this.label;
  }

  search(text) {
    const words = text.toLowerCase().split(/\s+/).filter(Boolean);
    const fits = ([, label]) => words.every((word) => label.toLowerCase().includes(word));
    const rank = ([key]) => (words.includes(key) ? 0 : this.first.has(key) ? 1 : 2);
    const found = this.entries.filter(fits).sort((one, other) => rank(one) - rank(other));
    this.matches = found.slice(0, MOST_MATCHES);
    const options = this.matches.map((entry, index) => {
      const id = `${this.list.id}-${index}`;
      return element("li", { id, role: "option", onclick: () => this.choose(entry) }, entry[1]);
    });
    const more = found.length - options.length;
    const hint = found.length ? more && `${figure(more, 0)} more: keep typing` : "Nothing matches";
    if (hint) options.push(element("li", { className: "muted" }, hint));
    this.list.replaceChildren(...options);
    this.list.hidden = false;
    this.input.ariaExpanded = "true";
    this.activate(0);
  }

  activate(index) {
    if (!this.matches[index]) return;
    this.list.children[this.active]?.removeAttribute("aria-selected");
    const option = this.list.children[(this.active = index)];
    option.ariaSelected = "true";
    option.scrollIntoView({ block: "nearest" });
    this.input.setAttribute("aria-activedescendant", option.id);
  }

  press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") this.close();
    else if (step && this.list.hidden) this.open();
    else if (step) this.activate(this.active + step);
    else if (event.key === "Enter" && !this.list.hidden) this.choose(this.matches[this.active]);
    else return;
    event.preventDefault();
    if (this.list.hidden) this.input.select(); // so that more typing starts a new search
  }

  choose(entry) {
    if (!entry) return;
    this.label = entry[1];
    this.close();
    this.onChoose(entry[0]);
  }
}
