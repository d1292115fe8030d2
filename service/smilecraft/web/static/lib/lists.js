// Small helpers for lists of rows.

export const distinct = (rows, name) => [...new Set(rows.map((row) => row[name]))];
export const column = (rows, name) => rows.map((row) => row[name]);
export const matching = (rows, wanted) =>
  rows.filter((row) => Object.entries(wanted).every(([name, value]) => row[name] === value));

export const steps = (first, last, count) =>
  Array.from({ length: count }, (_, index) => first + ((last - first) * index) / (count - 1));

/** The row whose `value` is closest to `target`. */
export const nearest = (rows, value, target) =>
  rows.reduce(
    (best, row) => (Math.abs(value(row) - target) < Math.abs(value(best) - target) ? row : best),
    rows[0],
  );
