// A book's value and Greeks, and its vega by bucket.

import { post } from "../../lib/api.js";
import { prose } from "../../lib/dom.js";
import { amount, count, exact, percent } from "../../lib/format.js";
import { empty, figures, notice, warnings } from "../../lib/parts.js";
import { amounts, longText, number, shadedTable, table } from "../../lib/table.js";
import { View } from "../../lib/view.js";
import { instrumentName, strikeAt } from "./instrument.js";

const VOL_POINT = 0.01;
const BUCKET_STRIKES = [0.7, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.3];
const GREEKS = [
  ["Value", "value", "in cash"],
  ["Delta", "delta", "units of the underlying"],
  ["Gamma", "gamma", "delta per 1 of spot"],
  ["Vega", "cash_vega", "per vol point"],
  ["Theta", "cash_theta", "per calendar day"],
  ["Rho", "cash_rho", "per basis point"],
];

/** A fitted local volatility maps today's smile, and is a poor guess at the next. */
export const defaultDynamics = (surface) => ({
  kind: surface.model.kind === "local_vol" ? "sticky_strike" : "model",
});

/** The risk route, with only the `parts` that one view shows. */
export const riskCall = (surface, positions, parts = {}) =>
  post(`/v1/surfaces/${surface.id}/risk`, {
    positions,
    dynamics: defaultDynamics(surface),
    second_order: false,
    carry: false,
    vega_buckets: null,
    local_vol_sensitivity: null,
    scenarios: null,
    ...parts,
  });

export const notValued = () => empty("There are no totals while a position cannot be valued.");

export function valueView({ surface }) {
  const view = new View({
    id: "value",
    title: "Value and Greeks",
    about:
      defaultDynamics(surface).kind === "model"
        ? "With the model held fixed as the spot moves."
        : "With each strike keeping its implied vol as the spot moves.",
  });
  function update(positions) {
    const instruments = positions.map((each) => each.instrument);
    const vols = post(`/v1/surfaces/${surface.id}/prices`, { instruments, greeks: [] });
    view.load([riskCall(surface, positions), vols], (risk, { results }) => {
      const rows = risk.positions.map((row, index) => ({
        ...row,
        ...positions[index],
        vol: results[index].implied_vol,
        name: instrumentName(instruments[index], surface.market.timezone),
      }));
      const columns = [
        longText("Position", (row) => row.name),
        number("Quantity", (row) => exact(row.quantity)),
        number("Price", (row) => amount(row.price)),
        number("Implied vol", (row) => percent(row.vol, 2)),
        ...GREEKS.map(([label, name]) => amounts(label, rows, (row) => row[name])),
      ];
      return [
        risk.total && figures(GREEKS.map(([label, name, unit]) => [label, amount(risk.total[name]), unit])),
        rows.map((row) => row.error && notice("bad", row.name, prose(row.error.message))),
        warnings(risk.warnings),
        table("Positions", columns, rows),
      ];
    });
  }
  return { node: view.node, update };
}

export function bucketView(market) {
  const { surface } = market;
  const about = "The change in value for one vol point in each bucket: days to expiry down, strikes across.";
  const view = new View({ id: "bucket-vegas", title: "Vega by bucket", about });
  const strikes = BUCKET_STRIKES.map((share) => strikeAt(market, share));
  const update = (positions) =>
    view.load([riskCall(surface, positions, { vega_buckets: { strikes } })], ({ vega_buckets: buckets }) => {
      if (!buckets) return notValued();
      const rows = [
        ...buckets.vegas.map((row, index) => [...row, buckets.by_expiry[index]]),
        [...buckets.by_strike, buckets.total],
      ];
      const values = rows.map((row) => row.map((vega) => vega * VOL_POINT));
      return shadedTable(
        "Vega by bucket",
        "Days",
        [...buckets.days.map(count), "All"],
        [...buckets.strikes.map(exact), "All"],
        values,
      );
    });
  return { node: view.node, update };
}
