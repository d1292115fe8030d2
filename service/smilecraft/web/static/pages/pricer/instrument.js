// The fields of one instrument, and its name.

import { field, numberInput, select } from "../../lib/controls.js";
import { el, fill } from "../../lib/dom.js";
import { exact, expiryName, words } from "../../lib/format.js";
import { nearest } from "../../lib/lists.js";

export const FIELDS = {
  vanilla: ["right", "strike", "expiry", "exercise"],
  digital: ["right", "strike", "expiry", "payout"],
  barrier: ["right", "strike", "expiry", "barrier", "direction", "knock", "rebate"],
  payoff: ["points", "left_slope", "right_slope", "expiry", "exercise"],
  underlying: [],
};
const CHOICES = {
  right: ["call", "put"],
  exercise: ["european", "american"],
  direction: ["up", "down"],
  knock: ["out", "in"],
};
const OTHER_DATE = "other";
const POINT = String.raw`\s*\d+(\.\d+)?\s*:\s*-?\d+(\.\d+)?\s*`;

/** A round strike near `share` of the spot. */
export function strikeAt({ spot }, share) {
  const step = 10 ** Math.floor(Math.log10(spot / 50));
  return Number((step * Math.round((share * spot) / step)).toPrecision(10));
}

const expiryNear = ({ expiries }, years) => nearest(expiries, (each) => each.years, years).expiry;

export const vanilla = (market, right, share, years = 0.25) => ({
  kind: "vanilla",
  right,
  strike: strikeAt(market, share),
  expiry: expiryNear(market, years),
  exercise: "european",
});

function usualFields(market) {
  const points = [
    { spot: strikeAt(market, 0.95), value: 0 },
    { spot: strikeAt(market, 1.05), value: strikeAt(market, 0.1) },
  ];
  const barrier = { barrier: strikeAt(market, 1.15), direction: "up", knock: "out", rebate: 0 };
  return { ...vanilla(market, "call", 1), ...barrier, payout: 1, points, left_slope: 0, right_slope: 0 };
}

/** `read()` gives the instrument as the API takes it. Fields keep their values when the kind changes. */
export function instrumentEditor(market, instrument) {
  const values = { ...usualFields(market), ...instrument };
  const names = new Set(Object.values(FIELDS).flat());
  const editors = Object.fromEntries(
    [...names].map((name) => [name, fieldEditor(market, name, values[name])]),
  );
  const kind = select(
    Object.keys(FIELDS).map((each) => [each, words(each)]),
    values.kind,
  );
  const shown = el("div.contents");
  const showFields = () =>
    fill(
      shown,
      FIELDS[kind.value].map((name) => editors[name].node),
    );
  kind.addEventListener("change", showFields);
  showFields();
  return {
    node: el("div.contents", field("Kind", kind), shown),
    read: () =>
      Object.fromEntries([
        ["kind", kind.value],
        ...FIELDS[kind.value].map((name) => [name, editors[name].read()]),
      ]),
  };
}

function fieldEditor(market, name, value) {
  if (name === "expiry") return expiryEditor(market, value);
  if (name === "points") return pointsEditor(value);
  const control = CHOICES[name]
    ? select(
        CHOICES[name].map((each) => [each, words(each)]),
        value,
      )
    : numberInput(value);
  return {
    node: field(words(name), control),
    read: () => (CHOICES[name] ? control.value : control.valueAsNumber),
  };
}

/** A listed expiry is sent as its instant, so one that settles in the morning stays there. */
function expiryEditor({ expiries, surface }, value) {
  const isDate = !value.includes("T");
  const options = expiries.map((each) => [each.expiry, each.name]);
  if (!isDate && !expiries.some((each) => each.expiry === value))
    options.push([value, expiryName(value, surface.market.timezone)]);
  const list = select([...options, [OTHER_DATE, "Another date…"]], isDate ? OTHER_DATE : value);
  const date = el("input", { type: "date", value: value.slice(0, 10), required: true });
  const dateField = field("Expiry date", date);
  const showDate = () => (dateField.hidden = date.disabled = list.value !== OTHER_DATE);
  list.addEventListener("change", showDate);
  showDate();
  return { node: [field("Expiry", list), dateField], read: () => (date.disabled ? list.value : date.value) };
}

function pointsEditor(points) {
  const input = el("input.long", {
    value: points.map(({ spot, value }) => `${spot}: ${value}`).join(", "),
    required: true,
    pattern: `${POINT}(,${POINT})*`,
    title: "Pairs of spot and payment, such as 90: 0, 110: 20",
  });
  const point = (pair) => ({ spot: Number(pair.split(":")[0]), value: Number(pair.split(":")[1]) });
  return { node: field("Points (spot: payment)", input), read: () => input.value.split(",").map(point) };
}

export function instrumentName(instrument, timezone) {
  const { kind, right, strike, expiry, exercise, direction, knock, barrier } = instrument;
  if (kind === "underlying") return "Underlying";
  const parts = [
    kind === "payoff" ? "Payoff" : `${exact(strike)} ${kind === "digital" ? "digital " : ""}${right}`,
    kind === "barrier" && `${direction} and ${knock} at ${exact(barrier)}`,
    exercise === "american" && "American",
    expiry.includes("T") ? expiryName(expiry, timezone) : expiryName(`${expiry}T16:00Z`, "UTC"),
  ];
  return parts.filter(Boolean).join(", ");
}
