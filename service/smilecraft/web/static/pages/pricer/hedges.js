// The hedge under each delta method, side by side.

import { pageOf, recall, recallJson, remember } from "../../lib/address.js";
import { Problem, post } from "../../lib/api.js";
import { field, form, numberInput, setting } from "../../lib/controls.js";
import { el, link, prose } from "../../lib/dom.js";
import { exact, rounded, words } from "../../lib/format.js";
import { badge, disclosure, failure, notice, warnings } from "../../lib/parts.js";
import { amounts, longText, table } from "../../lib/table.js";
import { View } from "../../lib/view.js";
import { isBook } from "./book.js";
import { instrumentEditor, instrumentName, vanilla } from "./instrument.js";

// `example` stands in until the user gives coefficients, and names those that a method can take.
const METHODS = [
  { kind: "model", name: "Model", about: "The model's own derivative" },
  { kind: "implied", name: "Implied", about: "Each strike keeps its vol" },
  { kind: "sticky_moneyness", name: "Sticky moneyness", about: "The smile moves with the spot" },
  { kind: "minimum_variance", name: "Minimum variance", example: { weight: 0.3, put_weight: null } },
  {
    kind: "hull_white",
    name: "Hull-White",
    example: { a: -0.1, b: 0, c: 0, put_a: null, put_b: null, put_c: null },
  },
];
const TARGETS = [
  ["delta", "Delta"],
  ["delta,gamma", "Delta and gamma"],
  ["delta,vega", "Delta and vega"],
];

function coefficientEditor(method) {
  const values = recallJson(method.kind) ?? method.example;
  const inputs = Object.entries(method.example).map(([name, example]) => [
    name,
    numberInput(values[name], { required: example !== null, placeholder: example === null && "As calls" }),
  ]);
  const read = () =>
    Object.fromEntries(
      inputs.filter(([, input]) => input.value).map(([name, input]) => [name, input.valueAsNumber]),
    );
  const fields = inputs.map(([name, input]) => field(name.length > 1 ? words(name) : name, input));
  const onchange = () => remember({ [method.kind]: JSON.stringify(read()) });
  return { node: el("fieldset", { onchange }, el("legend", method.name), el("div.row", fields)), read };
}

/** A method that the API refuses has its reason for a reply, so that the others still show. */
const settled = (call) => ({
  curl: () => call.curl(),
  json: () => call.json().catch((error) => (error.status === 422 ? error : Promise.reject(error))),
});

/** The API counts positions from 0, in a JSON pointer. */
const byPosition = (message) =>
  message.replace(/^\/positions\/(\d+)[^:]*/, (_, index) => `Position ${Number(index) + 1}`);

function hedgeTable(rows, option) {
  const refused = rows.filter((row) => row.reply instanceof Problem);
  if (refused.length === rows.length) return failure(refused[0].reply, "No hedge");
  const figure = (label, value) =>
    amounts(label, rows, ({ reply }) => (reply instanceof Problem ? null : value(reply)));
  const assumes = ({ about, coefficients }) => {
    if (about) return el("span.hint", about);
    const given = Object.entries(coefficients)
      .map(([name, value]) => `${name}\u00a0${exact(rounded(value, 4))}`)
      .join(", ");
    return el("span.hint", given);
  };
  const columns = [
    longText("Delta method", ({ name, kind, example }) => [
      name,
      " ",
      example && !recall(kind) && badge("warn", "Example"),
    ]),
    figure("Underlying to buy", (reply) => reply.underlying_quantity),
    option && figure("Option units to buy", (reply) => reply.quantities[0]),
    figure("Book delta", (reply) => reply.before.delta),
    figure("Cash", (reply) => reply.cash),
    figure("Gamma left", (reply) => reply.after.gamma),
    figure("Vega left (per pt)", (reply) => reply.after.vega / 100),
    longText("Assumes", assumes),
  ];
  const notices = new Map(
    rows.flatMap(({ reply }) => reply.warnings ?? []).map((each) => [each.message, each]),
  );
  return [
    table("Hedges", columns.filter(Boolean), rows),
    option && el("p.hint", `The option is the ${option}.`),
    refused.map((row) => notice("warn", row.name, prose(byPosition(row.reply.message)))),
    warnings([...notices.values()]),
  ];
}

export function hedgeView(market) {
  const { surface } = market;
  let book;
  const linked = recallJson("using");
  const option = instrumentEditor(
    market,
    linked && isBook([{ instrument: linked }]) ? linked : vanilla(market, "put", 1),
  );
  const optionFields = el("fieldset", el("legend", "Option to hedge with"), el("div.row", option.node));
  optionFields.addEventListener("change", () => remember({ using: JSON.stringify(option.read()) }));
  const editors = new Map(
    METHODS.filter((each) => each.example).map((each) => [each.kind, coefficientEditor(each)]),
  );
  const backtest = link(pageOf.backtest({ underlying: surface.underlying }), "A backtest");
  const inputs = form(
    () => update(book),
    optionFields,
    disclosure(
      "Coefficients of the learned methods",
      el(
        "div.stack",
        el("p.hint", backtest, " learns them from your own history, and links back here."),
        [...editors.values()].map((each) => each.node),
      ),
    ),
  );
  inputs.addEventListener("change", () => update(book));

  const target = setting("neutralize", TARGETS, () => update(book));
  const about =
    "The trades that neutralise the book. A negative quantity is a sale, and negative cash is borrowed.";
  const view = new View({
    id: "hedges",
    title: "Hedge by delta method",
    about,
    controls: field("Neutralise", target),
    inputs,
  });

  function update(positions) {
    book = positions;
    const neutralize = target.value.split(",");
    optionFields.hidden = optionFields.disabled = neutralize.length === 1;
    if (!inputs.checkValidity())
      return view.cite([]).show(notice("warn", "Not hedged", "Correct the marked field."));
    const using = optionFields.hidden ? [] : [option.read()];
    const rows = METHODS.map((method) => ({ ...method, coefficients: editors.get(method.kind)?.read() }));
    const calls = rows.map(({ kind, coefficients }) =>
      settled(
        post(`/v1/surfaces/${surface.id}/hedges`, {
          positions,
          delta_method: { kind, ...coefficients },
          neutralize,
          using,
        }),
      ),
    );
    const optionName = using[0] && instrumentName(using[0], surface.market.timezone);
    return view.load(calls, (...replies) =>
      hedgeTable(
        rows.map((row, index) => ({ ...row, reply: replies[index] })),
        optionName,
      ),
    );
  }
  return { node: view.node, update };
}
