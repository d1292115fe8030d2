// The result of hedging along simulated paths.

import { axis } from "../../lib/charts.js";
import { amount, count, decimalsFor, fixed, hundredths, percent, signedPercent } from "../../lib/format.js";
import { column, distinct, matching } from "../../lib/lists.js";
import { warnings } from "../../lib/parts.js";
import { amounts, longText, number, table } from "../../lib/table.js";
import { lineChart, rankingChart, withChoices } from "./shared.js";

const ERROR = "Mean |error| (% of premium)";
// Standard errors on each side of a 95% interval. The paths are independent.
const REACH = 1.96;

const point = ({ relative_mean_abs: value, standard_error: error }) => [
  value,
  value - REACH * error,
  value + REACH * error,
];

function ranking(result, chosen) {
  const ranked = matching(result.rows, chosen).sort(
    (first, second) => first.relative_mean_abs - second.relative_mean_abs,
  );
  const columns = [
    longText("Strategy", (row) => row.strategy),
    number("Error ÷ premium", (row) => percent(row.relative_mean_abs, 2)),
    number("95% interval", (row) =>
      point(row)
        .slice(1)
        .map((end) => percent(end, 2))
        .join(" to "),
    ),
    amounts("RMS error", ranked, (row) => row.rms),
    amounts("Mean", ranked, (row) => row.mean),
    amounts("Worst", ranked, (row) => row.min),
    number("Paths", (row) => count(row.count)),
  ];
  return [
    rankingChart(result, ranked, ERROR, (row) => point(row).map(hundredths)),
    table("Ranking", columns, ranked),
  ];
}

function horizons(result, chosen) {
  const axes = () => [
    axis("Time since the sale (years)", { hoverformat: ".3~f" }),
    axis(ERROR, { rangemode: "tozero" }),
  ];
  const trace = (own) => ({
    x: column(own, "years"),
    y: column(own, "relative_mean_abs").map(hundredths),
    mode: "lines+markers",
  });
  return lineChart("Error against horizon", result, matching(result.horizons, chosen), axes, trace);
}

function distribution(result, chosen) {
  // Each strategy's bars have their own width, so only densities compare. A gamma hedge's peak needs the log scale.
  const bars = matching(result.histogram, chosen).filter((bar) => bar.high > bar.low);
  const axes = () => [
    axis("Closing value of the book (price)", { zeroline: true, hoverformat: ".3~g" }),
    axis("Paths per unit of price (share, log)", { type: "log", dtick: 1 }),
  ];
  const trace = (own) => ({
    x: own.map((bar) => (bar.low + bar.high) / 2),
    y: own.map((bar) => bar.share / (bar.high - bar.low) || null),
  });
  return lineChart("Distribution of errors", result, bars, axes, trace);
}

function quantiles(result, chosen) {
  const rows = matching(result.quantiles, chosen);
  const decimals = decimalsFor(column(rows, "error"));
  const quantile = (probability) =>
    number(signedPercent(probability).slice(1), (strategy) =>
      fixed(matching(rows, { strategy, probability })[0].error, decimals),
    );
  const columns = [
    longText("Strategy", (strategy) => strategy),
    ...distinct(rows, "probability").map(quantile),
  ];
  return table("Quantiles", columns, distinct(rows, "strategy"));
}

function fits(result) {
  const columns = [
    longText("Used by", (fit) => fit.strategies.join(", ")),
    number("Quotes", (fit) => count(fit.quotes_used)),
    number("Price RMSE", (fit) => amount(fit.rmse)),
    number("RMSE (vol pts)", (fit) => amount(hundredths(fit.vol_rmse))),
    number("Converged", (fit) => (fit.converged ? "Yes" : "No")),
  ];
  return [table("Fits", columns, result.fits), warnings(result.fits.flatMap((fit) => fit.warnings))];
}

export function simulation(result, { call }) {
  return withChoices(
    result,
    call,
    [["rebalances", "Rebalances", count]],
    [
      {
        id: "ranking",
        title: "Ranking",
        render: (chosen) => ranking(result, chosen),
        about: `The error at expiry of hedging an option sold for ${amount(result.option_price)}: lower is better. Bars are 95% intervals.`,
      },
      {
        id: "horizons",
        title: "Error against horizon",
        shape: "half.tall",
        render: (chosen) => horizons(result, chosen),
        about: "The book's value on the way to expiry.",
      },
      {
        id: "distribution",
        title: "Distribution of errors",
        shape: "half.tall",
        render: (chosen) => distribution(result, chosen),
        about: "At expiry, without 0.5% of the paths at each end.",
      },
      {
        id: "quantiles",
        title: "Quantiles",
        render: (chosen) => quantiles(result, chosen),
        about: "The closing value that each share of the paths falls below.",
      },
      result.fits.length > 0 && {
        id: "fits",
        title: "Fitted models",
        about: "Fitted once, to the calibration quotes.",
        render: () => fits(result),
      },
    ],
  );
}
