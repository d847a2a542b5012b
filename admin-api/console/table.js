// A table whose rows are updated in place, so that a refresh keeps the focus and the selection.

import { box, element, fill, isSelected } from "./dom.js";
import { button } from "./widgets.js";

/** @import { Content } from "./dom.js" */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Content} cell
 * @property {(row: Row) => number | string} [sortBy]
 * @property {"number" | "wide" | "wrap"} [look] Set to the right; cut to the room that is left; or wrapped in it.
 */

/**
 * @template Row
 * @param {object} settings
 * @param {string} settings.label
 * @param {Column<Row>[]} settings.columns
 * @param {(row: Row, index: number) => unknown} [settings.identify]
 * @param {string} [settings.sortedBy] A column's title.
 */
export function table({ label, columns, identify = (_, index) => index, sortedBy }) {
  const [body, placeholder] = [element("tbody"), box("placeholder")];
  let sorted = columns.find(({ title }) => title === sortedBy);
  let isDescending = sorted?.look === "number";
  /** @type {Row[]} */
  let rows = [];
  /** @type {Map<unknown, HTMLTableRowElement>} */
  let lines = new Map();

  /** @param {Column<Row>} column */
  function sort(column) {
    isDescending = column === sorted ? !isDescending : column.look === "number";
    sorted = column;
    getSelection()?.removeAllRanges();
    draw();
  }

  function draw() {
    const direction = isDescending ? "descending" : "ascending";
    headings.forEach((heading, index) => (heading.ariaSort = columns[index] === sorted ? direction : null));
    const drawn = inOrder(rows, sorted?.sortBy, isDescending).map((row, index) => {
      const identity = identify(row, index);
      const line =
        lines.get(identity) ??
        element(
          "tr",
          {},
          columns.map(({ look }) => element("td", { class: look })),
        );
      columns.forEach(({ cell }, place) => fill(line.cells[place], cell(row)));
      return /** @type {const} */ ([identity, line]);
    });
    lines = new Map(drawn);
    arrange(body, [...lines.values()]);
  }

  const headings = columns.map((column) => {
    const title = column.sortBy ? button(column.title, () => sort(column)) : column.title;
    return element("th", { scope: "col", class: column.look }, title);
  });
  const grid = element("table", { "aria-label": label }, element("thead", {}, element("tr", {}, headings)), body);
  return {
    element: box("table", grid, placeholder),
    /** @param {Row[]} fresh @param {Content} [ifEmpty] */
    show(fresh, ifEmpty = "None.") {
      rows = fresh;
      grid.hidden = rows.length === 0;
      placeholder.hidden = rows.length > 0;
      fill(placeholder, rows.length === 0 && ifEmpty);
      draw();
    },
  };
}

/** @template Row @param {Row[]} rows @param {Column<Row>["sortBy"]} sortBy @param {boolean} isDescending */
function inOrder(rows, sortBy, isDescending) {
  if (!sortBy) return rows;
  return rows.toSorted((first, second) => {
    const [left, right] = [sortBy(first), sortBy(second)];
    return (Number(left > right) - Number(left < right)) * (isDescending ? -1 : 1);
  });
}

/** A line that is moved loses the focus, so the others go around it. @param {Element} body @param {Element[]} lines */
function arrange(body, lines) {
  const wanted = new Set(lines);
  [...body.children].filter((line) => !wanted.has(line)).forEach((line) => line.remove());
  const keepsOrder = isSelected(body);
  /** @type {Element | null} */
  let following = null;
  for (const line of lines.toReversed()) {
    const isPlaced = line.parentNode === body && (keepsOrder || line.nextElementSibling === following);
    if (!isPlaced && line.contains(document.activeElement)) {
      while (line.nextElementSibling && line.nextElementSibling !== following) line.before(line.nextElementSibling);
    } else if (!isPlaced) {
      body.insertBefore(line, following);
    }
    following = line;
  }
}
