// One file's import: its outcome, or a question about just what it lacks.

import { pageOf } from "../../lib/address.js";
import { upload } from "../../lib/api.js";
import { form } from "../../lib/controls.js";
import { el, link, prose } from "../../lib/dom.js";
import { asOf, count, plural } from "../../lib/format.js";
import { fitButton, flaggedCount } from "../../lib/listings.js";
import { disclosure, failure, notice, warnings } from "../../lib/parts.js";
import { description, schemaFields } from "../../lib/schema-form.js";
import { longText, number, table, text } from "../../lib/table.js";
import { View } from "../../lib/view.js";

const PATH = "/v1/imports";
let files = 0;

/** The file stays in the browser until the view is dismissed, so an answer needs no second choosing. */
export function importFile(file, onStored) {
  const dismiss = el("button.quiet", { type: "button", onclick: () => view.node.remove() }, "Dismiss");
  const view = new View({ id: `file-${++files}`, title: file.name, controls: dismiss });
  view.show(el("p.hint", "Waiting…"));

  async function send(given) {
    const call = upload(PATH, { filename: file.name, ...given }, file);
    view.cite([call]).show(el("progress", { "aria-label": "Importing" }));
    try {
      view.show(imported(await call.json()));
      onStored();
    } catch (error) {
      const api = error.status === 422 && (await description.json().catch(() => null));
      const again = el("div", el("button", { type: "button", onclick: () => send(given) }, "Try again"));
      view.show(api ? question(error, api, given, send) : [failure(error, "Not imported"), again]);
    }
    view.node.querySelector("input, select, .primary")?.focus({ preventScroll: true });
  }
  return { node: view.node, start: () => view.node.isConnected && send({}) };
}

/** The parameters that a refusal points to or names. `columns` is the last resort, unless it is the only one. */
function askedFor(problem, names) {
  const isNamed = (name) =>
    problem.message.includes(`\`${name}\``) || problem.errors.some(({ pointer }) => pointer === `/${name}`);
  const named = names.filter(isNamed);
  return named.length > 1 ? named.filter((name) => name !== "columns") : named;
}

function question(problem, api, given, send) {
  const parameters = api.paths[PATH].post.parameters.filter(
    (each) => each.in === "query" && each.name !== "filename",
  );
  const schemas = Object.fromEntries(parameters.map((each) => [each.name, each.schema]));
  const asked = askedFor(problem, Object.keys(schemas));
  if (!asked.length) return failure(problem, "Not imported");

  const fieldsOf = (names) =>
    schemaFields({ properties: Object.fromEntries(names.map((name) => [name, schemas[name]])) }, api);
  const wanted = fieldsOf([...new Set([...asked, ...Object.keys(given)])]);
  const others = fieldsOf(Object.keys(schemas).filter((name) => !asked.includes(name) && !(name in given)));
  for (const [name, value] of Object.entries(given))
    wanted.node.querySelector(`[name=${name}]`).value = value;
  return form(
    () => send({ ...wanted.read(), ...others.read() }),
    notice("warn", "More is needed", prose(problem.message)),
    wanted.node,
    disclosure("Other settings", others.node),
    el("div", el("button.primary", "Import")),
  );
}

function imported(reply) {
  const { snapshots, skipped, assumptions } = reply;
  const last = snapshots.at(-1);
  const isOne = snapshots.length === 1;
  const what = isOne ? `${last.underlying} at ${asOf(last)}` : plural(snapshots.length, "snapshot");
  const isOld = snapshots.every((each) => each.already_stored);
  const outcome = el("div.stack");
  return [
    notice(
      "good",
      isOld ? "Already stored" : "Imported",
      `${what}: ${plural(reply.quotes_read, "quote")} read, in the layout `,
      el("code", reply.layout),
      ".",
    ),
    isOne ? warnings(last.warnings) : snapshotTable(snapshots),
    assumptions.length > 0 &&
      el(
        "div",
        el("h3", "What was assumed"),
        el(
          "ul.list.hint",
          assumptions.map((each) => el("li", prose(each.message))),
        ),
      ),
    skipped.length > 0 && disclosure(`${plural(reply.skipped_count, "line")} skipped`, skippedTable(skipped)),
    el(
      "div.row",
      fitButton(
        "button.primary",
        isOne ? "Fit and see the smile" : "Fit the last and see its smile",
        last,
        outcome,
      ),
      isOne
        ? el("a.button", { href: pageOf.snapshot(last.id) }, "Inspect the quotes")
        : el(
            "a.button",
            { href: pageOf.backtest({ underlying: last.underlying }) },
            "Backtest on these days",
          ),
    ),
    outcome,
  ];
}

function snapshotTable(snapshots) {
  const columns = [
    longText("Underlying", (each) => each.underlying),
    text("Quotes of", (each) => link(pageOf.snapshot(each.id), asOf(each))),
    number("Quotes", (each) => count(each.quote_count)),
    number("Flagged", (each) => count(flaggedCount(each))),
    number("Warnings", (each) => count(each.warnings.length)),
  ];
  return table("Imported snapshots", columns, snapshots, { step: 5 });
}

function skippedTable(skipped) {
  const line = (each) => (each.file ? `${each.file}: ${each.line}` : `${each.line}`);
  const columns = [text("Line", line), longText("Reason", (each) => prose(each.reason))];
  return table("Skipped lines", columns, skipped, { scrolls: true });
}
