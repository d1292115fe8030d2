// Tables. The first column names each row.

import { el, fill } from "./dom.js";
import { count, decimalsFor, fixed } from "./format.js";

export const text = (label, cell) => ({ label, cell, style: "" });
export const longText = (label, cell) => ({ label, cell, style: ".wraps" });
export const number = (label, cell) => ({ label, cell, style: ".number" });

/** A column of computed numbers, which all get the decimals that suit the largest. */
export function amounts(label, rows, value) {
  const decimals = decimalsFor(rows.map(value));
  return number(label, (row) => fixed(value(row), decimals));
}

/** Shows `step` rows, and as many more at each press of a button. */
export function table(label, columns, rows, { step = 200, scrolls = false } = {}) {
  const head = el(
    "tr",
    columns.map((column) => el(`th${column.style}`, { scope: "col" }, column.label)),
  );
  const cell = (row) => (column, index) =>
    index
      ? el(`td${column.style}`, column.cell(row))
      : el(`th${column.style}`, { scope: "row" }, column.cell(row));
  const body = el("tbody");
  const more = el("button.quiet", { type: "button", onclick: extend });
  function extend() {
    const next = rows.slice(body.rows.length, body.rows.length + step);
    body.append(...next.map((row) => el("tr", columns.map(cell(row)))));
    more.hidden = body.rows.length === rows.length;
    fill(more, `Show more (${count(body.rows.length)} of ${count(rows.length)})`);
  }
  extend();
  const frame = { role: "group", "aria-label": label, tabindex: 0 };
  return el(scrolls ? "div.table.scrolls" : "div.table", frame, el("table", el("thead", head), body), more);
}

/** `values[row][column]` as a table that is shaded by size: blue above zero and orange below. */
export function shadedTable(label, corner, rowNames, columnNames, values) {
  const largest = Math.max(...values.flat().map((value) => Math.abs(value ?? 0))) || 1;
  const decimals = largest >= 1000 ? 0 : decimalsFor([largest]);
  function shaded(value) {
    const written = fixed(value, decimals);
    const node = el(/[1-9]/.test(written) ? "span.shaded" : "span.shaded.nil", written);
    node.style.setProperty("--shade", value < 0 ? "var(--series-5)" : "var(--series-0)");
    node.style.setProperty("--strength", `${(45 * Math.abs(value ?? 0)) / largest}%`);
    return node;
  }
  const columns = columnNames.map((name, column) => number(name, (row) => shaded(values[row][column])));
  return table(label, [text(corner, (row) => rowNames[row]), ...columns], [...rowNames.keys()]);
}
