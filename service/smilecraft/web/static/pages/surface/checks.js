// The arbitrage scan, and what exactly was fitted.

import { get } from "../../lib/api.js";
import { el } from "../../lib/dom.js";
import { amount, count, exact, expiryName, rounded, words } from "../../lib/format.js";
import { badge, disclosure } from "../../lib/parts.js";
import { longText, number, table, text } from "../../lib/table.js";
import { View } from "../../lib/view.js";

const KINDS = ["vertical", "butterfly", "calendar"];
const SCANS = { model: "The model's prices", quotes: "The quotes, at bid and ask" };
// Longer parameters, such as a whole grid of vols, are left to the API.
const MOST_CHARACTERS = 160;

function findingsTable(findings, timezone) {
  const strikes = (list) => list.map((strike) => exact(rounded(strike, 6))).join(" and ");
  const columns = [
    text("Kind", (each) => words(each.kind)),
    text("Sell", (each) => `${strikes([each.strike])} ${each.right}, ${expiryName(each.expiry, timezone)}`),
    text("Buy", (each) => `${strikes(each.bought_strikes)}, ${expiryName(each.bought_expiry, timezone)}`),
    number("Profit for each sold", (each) => amount(each.amount)),
  ];
  return table("Arbitrage findings", columns, findings, { step: 10 });
}

export function arbitrageView(surface) {
  const view = new View({
    id: "arbitrage",
    title: "Arbitrage",
    about: "Trades that would earn a riskless profit.",
    shape: "half",
  });
  view.load([get(`/v1/surfaces/${surface.id}/arbitrage`)], (report) => {
    const scans = Object.keys(SCANS).filter((name) => report[name]);
    const found = (name, kind) =>
      report[name][kind] ? badge("warn", count(report[name][kind])) : badge("good", "None");
    const columns = [
      longText("In", (name) => SCANS[name]),
      ...KINDS.map((kind) => number(words(kind), (name) => found(name, kind))),
      number("Checked", (name) => count(report[name].options_checked)),
    ];
    const listed = scans.filter((name) => report[name].findings.length);
    return [
      table("Arbitrage counts", columns, scans),
      listed.map((name) =>
        disclosure(
          `${SCANS[name]}: the largest`,
          findingsTable(report[name].findings, surface.market.timezone),
        ),
      ),
    ];
  });
  return view;
}

function brief(value) {
  if (typeof value === "string") return el("code", value);
  const written = JSON.stringify(value, (_, each) => (typeof each === "number" ? rounded(each, 6) : each));
  return written.length > MOST_CHARACTERS
    ? el("span.hint", "Too long to show: the curl below gives it.")
    : el("code", written);
}

export function modelView(call) {
  const view = new View({
    id: "model",
    title: "Model",
    about: "Its settings, its parameters, and the quotes that it left out.",
    shape: "half",
  });
  view.load([call], ({ model, parameters, filters, fit }) => {
    const isSet = ([, value]) => value !== null;
    const rows = [
      ...Object.entries({ ...model, ...parameters })
        .filter(isSet)
        .map(([name, value]) => [words(name), brief(value)]),
      ...Object.entries(filters)
        .filter(([, value]) => value !== null && value !== false)
        .map(([name, value]) => [`Filter: ${name}`, brief(value)]),
      ...Object.entries(fit?.quotes_excluded ?? {}).map(([reason, quotes]) => [
        `Left out: ${words(reason).toLowerCase()}`,
        count(quotes),
      ]),
    ];
    return table("Model", [text("Name", (row) => row[0]), longText("Value", (row) => row[1])], rows);
  });
  return view;
}
