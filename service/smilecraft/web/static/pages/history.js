// One underlying: its surfaces and its stored days.

import { pageOf, recall } from "../lib/address.js";
import { getAll } from "../lib/api.js";
import { el, link } from "../lib/dom.js";
import { amount, asOf, count } from "../lib/format.js";
import { fitColumns, flaggedCount, surfaceName } from "../lib/listings.js";
import { empty, heading, showPage } from "../lib/parts.js";
import { number, table, text } from "../lib/table.js";
import { View } from "../lib/view.js";

function surfaceTable(surfaces) {
  if (!surfaces.length) return empty("No surface yet. Open a snapshot to fit one.");
  const name = text("Surface", (each) => link(pageOf.surface(each.id), surfaceName(each)));
  return table("Surfaces", [name, ...fitColumns((each) => each)], surfaces, { step: 10 });
}

function snapshotTable(snapshots) {
  if (!snapshots.length)
    return empty("No quotes are stored under this name. ", link("/", "Import a file"), ".");
  const columns = [
    text("Quotes of", (each) => link(pageOf.snapshot(each.id), asOf(each))),
    number("Spot", (each) => amount(each.market.spot)),
    number("Expiries", (each) => count(each.expiries.length)),
    number("Quotes", (each) => count(each.quote_count)),
    number("Flagged", (each) => count(flaggedCount(each))),
    number("Warnings", (each) => count(each.warnings.length)),
  ];
  return table("Snapshots", columns, snapshots, { step: 25 });
}

showPage(() => {
  const underlying = recall("underlying");
  if (!underlying) return location.replace("/");
  const surfaces = new View({ id: "surfaces", title: "Surfaces" });
  const snapshots = new View({ id: "snapshots", title: "Snapshots" });
  surfaces.load([getAll("/v1/surfaces", { underlying })], surfaceTable);
  snapshots.load([getAll("/v1/snapshots", { underlying, order: "newest" })], snapshotTable);
  const actions = el("a.button", { href: pageOf.backtest({ underlying }) }, "Backtest on these days");
  return [heading({ title: underlying, trail: [["/", "Markets"]], actions }), surfaces.node, snapshots.node];
});
