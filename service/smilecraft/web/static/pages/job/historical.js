// The result of hedging on stored days.

import { pageOf } from "../../lib/address.js";
import { axis } from "../../lib/charts.js";
import { el, link } from "../../lib/dom.js";
import { MISSING, amount, count, hundredths, percent, plural, words } from "../../lib/format.js";
import { column, distinct, matching } from "../../lib/lists.js";
import { figures } from "../../lib/parts.js";
import { amounts, longText, number, table, text } from "../../lib/table.js";
import {
  RIGHTS,
  bucketTable,
  chosenBuckets,
  dailySpread,
  lineChart,
  nothingScored,
  rankingChart,
  skippedDays,
  withChoices,
} from "./shared.js";

const GAIN = "Gain over the implied delta (%)";
const EVENTS = ["opened", "scored", "vanished", "expired", "exercised", "dividend", "missing_day", "held"];
// The methods whose coefficients the pricer takes.
const IN_PRICER = ["minimum_variance", "hull_white"];

const gainOf = (row) => row.gain ?? -Infinity;

function ranking(result, chosen) {
  const ranked = matching(result.rows, chosen).sort(
    (first, second) => gainOf(second) - gainOf(first) || first.rms - second.rms,
  );
  if (!ranked.length) return nothingScored();
  const interval = ({ gain_low: low, gain_high: high }) =>
    low === null ? "Too few days" : `${percent(low)} to ${percent(high)}`;
  const columns = [
    longText("Strategy", (row) => row.strategy),
    number("Gain", (row) => percent(row.gain)),
    number("95% interval", (row) => (row.gain === null ? MISSING : interval(row))),
    amounts("RMS error", ranked, (row) => row.rms),
    amounts("Mean absolute", ranked, (row) => row.mean_abs),
    amounts("Mean", ranked, (row) => row.mean),
    number("Books", (row) => count(row.count)),
  ];
  const point = (row) => [row.gain, row.gain_low, row.gain_high].map(hundredths);
  return [rankingChart(result, ranked, GAIN, point, true), table("Ranking", columns, ranked)];
}

function horizons(result, { right }) {
  const all = distinct(result.rows, "horizon");
  const axes = () => [
    axis("Horizon (stored days)", all.length <= 10 ? { tickvals: all } : {}),
    axis("RMS error (price)", { rangemode: "tozero" }),
  ];
  const trace = (own) => ({ x: column(own, "horizon"), y: column(own, "rms"), mode: "lines+markers" });
  return lineChart("Error against horizon", result, matching(result.rows, { right }), axes, trace);
}

function overTime(result) {
  const axes = () => [
    axis("Day that the books opened", { type: "date" }),
    axis("Gain so far (%)", { zeroline: true }),
  ];
  const trace = (own) => ({ x: column(own, "date"), y: column(own, "cumulative_gain").map(hundredths) });
  return lineChart("Gain through time", result, result.daily, axes, trace);
}

function learned(result) {
  const coefficients = ({ kind, ...rest }) =>
    Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== null));
  const listed = (method) =>
    Object.entries(coefficients(method))
      .filter(([, value]) => typeof value === "number")
      .map(([name, value]) => `${name}\u00a0${amount(value)}`)
      .join(", ");
  const pricer = (method) =>
    `${pageOf.pricer({ [method.kind]: JSON.stringify(coefficients(method)) })}#hedges`;
  const columns = [
    longText("Strategy", (row) => row.strategy),
    longText("Coefficients", (row) => listed(row.dynamics ?? row.delta_method)),
    number("Days", (row) => count(row.days)),
    text(el("span.unseen", "Use"), (row) =>
      IN_PRICER.includes(row.delta_method.kind) ? link(pricer(row.delta_method), "Hedge with it") : "",
    ),
  ];
  return table("Learned coefficients", columns, result.learned);
}

function coverage(result) {
  const columns = [
    text("Horizon", (row) => count(row.horizon)),
    ...EVENTS.map((name) => number(words(name), (row) => count(row[name]))),
  ];
  return [
    figures([
      ["Stored days", count(result.days)],
      ["Missing days", count(result.missing_days), "trading days with no snapshot"],
      ["Skipped days", count(result.skipped_days.length), "no book opened"],
      ["Unhedged options", count(result.unhedged_options), "left out for all strategies"],
    ]),
    table("Coverage", columns, result.coverage, { step: 5 }),
    skippedDays(result.skipped_days),
  ];
}

export function historical(result, { call, csv }) {
  const hasLearned = result.learned.length > 0;
  return withChoices(
    result,
    call,
    [["horizon", "Horizon", (days) => plural(days, "stored day")], RIGHTS],
    [
      {
        id: "ranking",
        title: "Ranking",
        render: (chosen) => ranking(result, chosen),
        about:
          "Gain is the share of the implied delta's squared hedging error that a strategy removes. Bars are 95% intervals.",
      },
      {
        id: "horizons",
        title: "Error against horizon",
        shape: "half.tall",
        render: (chosen) => horizons(result, chosen),
        about: "Of a book that is short one option and hedged.",
      },
      {
        id: "distribution",
        title: "Distribution of errors",
        shape: "half.tall",
        about: "Each day's mean over all options, at the shortest horizon.",
        render: () => dailySpread(result, result.daily, "mean", "A day's mean error (price)"),
      },
      {
        id: "over-time",
        title: "Gain through time",
        shape: hasLearned ? "half.tall" : "tall",
        render: () => overTime(result),
        about: "All options, at the shortest horizon.",
      },
      hasLearned && {
        id: "learned",
        title: "What was learned",
        about: "As of the last day.",
        shape: "half",
        render: () => learned(result),
      },
      {
        id: "buckets",
        title: "Gain by bucket",
        about: "The best of each row is bold.",
        controls: csv("buckets", "Download the buckets"),
        render: (chosen) => bucketTable(chosenBuckets(result, chosen), gainOf, (row) => percent(row.gain)),
      },
      {
        id: "coverage",
        title: "Coverage",
        about: "What became of the books that opened.",
        render: () => coverage(result),
      },
    ],
  );
}
