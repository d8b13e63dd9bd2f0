// Filling the tables that the templates lay out.

import { call, explain, latest, nextPage } from "./api.js";
import { all, fill, find, h, morph } from "./dom.js";
import { onClick } from "./forms.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {(Child | Child[])[]} Cells */

/** A table, with the text that stands in for it while it is empty or cannot be read. */
export class Table {
  /** @param {string} selector The element around the `table` and its `.empty`. */
  constructor(selector) {
    const box = find(selector);
    this.table = find("table", HTMLTableElement, box);
    this.body = this.table.createTBody();
    this.empty = find(".empty", HTMLElement, box);
    this.emptyText = [...this.empty.childNodes];
    this.columns = all("th", this.table);
  }

  /** @param {Cells[]} rows @param {string} [ifEmpty] In place of the template's text. */
  show(rows, ifEmpty) {
    this.body.replaceChildren();
    this.add(rows, ifEmpty);
  }

  /** @param {Cells[]} rows @param {string} [ifEmpty] */
  add(rows, ifEmpty) {
    this.body.append(...rows.map((cells) => this.#row(cells)));
    this.#settle(ifEmpty);
  }

  /** As `show`, for rows without buttons that change while someone reads them. @param {Cells[]} rows @param {string} [ifEmpty] */
  update(rows, ifEmpty) {
    morph(this.body, rows.map((cells) => this.#row(cells)));
    this.#settle(ifEmpty);
  }

  /** Runs what fills the table, and puts the reason in its place if that fails. @param {() => unknown} work */
  async load(work) {
    try {
      await work();
    } catch (error) {
      this.show([], explain(error));
    }
  }

  /**
   * Gives a function that fills the table from a list's route. A button adds the next page.
   * @param {string} more The button's selector.
   * @param {(item: any) => Cells} row
   */
  paged(more, row) {
    const read = latest(
      async (/** @type {string} */ route, /** @type {"show" | "add"} */ way) => ({ way, ...(await call("GET", route)) }),
      ({ way, data, headers }) => {
        this[way](data.map(row));
        const next = nextPage(headers);
        onClick(find(more), () => next && read(next, "add")).hidden = !next;
      },
    );
    return (/** @type {string} */ route) => this.load(() => read(route, "show"));
  }

  /** @param {Cells} cells */
  #row(cells) {
    const made = this.columns.map((column, index) => {
      const attributes = { class: column.className || null, "data-label": column.textContent };
      return h("td", attributes, ...[cells[index]].flat());
    });
    return h("tr", {}, ...made);
  }

  /** @param {string} [ifEmpty] */
  #settle(ifEmpty) {
    const hasRows = this.body.rows.length > 0;
    this.table.hidden = !hasRows;
    this.empty.hidden = hasRows;
    if (!hasRows) fill(this.empty, ...(ifEmpty ? [ifEmpty] : this.emptyText));
  }
}
