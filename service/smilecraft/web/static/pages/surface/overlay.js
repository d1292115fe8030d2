// The second surface, which is drawn over the first.

import { series } from "../../lib/charts.js";
import { yearsTo } from "../../lib/expiries.js";
import { expiryName } from "../../lib/format.js";
import { el } from "../../lib/dom.js";

/** Another day's surface is read at the same expiry date, which a later day may have passed. */
export const reaches = (other, expiry) => Boolean(other) && yearsTo(other, expiry) > 0;

export const expiredNote = (other, expiry) =>
  other &&
  !reaches(other, expiry) &&
  el("p.hint", "This expiry had passed on the overlay's day, so it has no curve here.");

export const overlayTrace = (other, x, y) => ({
  x,
  y,
  name: `${other.model.kind}, ${expiryName(other.as_of, other.market.timezone)}`,
  mode: "lines",
  line: { ...series(1).line, dash: "dash" },
});
