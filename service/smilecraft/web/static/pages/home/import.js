// One file's import: its outcome, or a question about just what it lacks.

import { pageOf } from "../../lib/address.js";
import { upload } from "../../lib/api.js";
import { form } from "../../lib/controls.js";
import { el, link, prose } from "../../lib/dom.js";
import { asOf, count, plural } from "../../lib/format.js";
import { fitButton, flaggedCount } from "../../lib/listings.js";
import { actionButton, disclosure, failure, notice, warnings } from "../../lib/parts.js";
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

  function show(...content) {
    view.show(content).node.querySelector("input, select, .primary")?.focus({ preventScroll: true });
  }

  async function revise({ assumptions }, given) {
    const api = await description.json();
    const asked = namedIn(assumptions.map((each) => each.message).join(), api);
    const reason = notice(
      "info",
      "Import it again",
      "What is already stored stays, and this is stored beside it.",
    );
    show(question(reason, asked, api, given, send));
  }

  async function refused(problem, given) {
    const api = problem.status === 422 && (await description.json().catch(() => null));
    const pointed = problem.errors?.map(({ pointer }) => `\`${pointer.slice(1)}\``);
    const asked = api ? namedIn(`${problem.message} ${pointed}`, api) : [];
    if (asked.length) {
      return show(
        question(notice("warn", "More is needed", prose(problem.message)), asked, api, given, send),
      );
    }
    const again = el("div", el("button", { type: "button", onclick: () => send(given) }, "Try again"));
    return show(failure(problem, "Not imported"), !api && again);
  }

  async function send(given) {
    const call = upload(PATH, { filename: file.name, ...given }, file);
    view.cite([call]).show(el("progress", { "aria-label": "Importing" }));
    try {
      const reply = await call.json();
      show(imported(reply, () => revise(reply, given)));
      onStored();
    } catch (error) {
      await refused(error, given);
    }
  }
  return { node: view.node, start: () => view.node.isConnected && send({}) };
}

/** The parameters that a message puts between backticks. `columns` is the last resort, unless it is the only one. */
function namedIn(message, api) {
  const named = Object.keys(parametersOf(api)).filter((name) => message.includes(`\`${name}\``));
  return named.length > 1 ? named.filter((name) => name !== "columns") : named;
}

/** The import's parameters by name, but for the one that the file itself gives. */
function parametersOf(api) {
  const wanted = api.paths[PATH].post.parameters.filter(
    (each) => each.in === "query" && each.name !== "filename",
  );
  return Object.fromEntries(
    wanted.map((each) => [each.name, { description: each.description, ...each.schema }]),
  );
}

/** Asks for the parameters in `asked`, beside those that were `given` before, and folds the rest away. */
function question(reason, asked, api, given, send) {
  const schemas = parametersOf(api);
  const fieldsOf = (names) =>
    schemaFields({ properties: Object.fromEntries(names.map((name) => [name, schemas[name]])) }, api);
  const shown = [...new Set([...asked, ...Object.keys(given)])];
  const wanted = fieldsOf(shown);
  const others = fieldsOf(Object.keys(schemas).filter((name) => !shown.includes(name)));
  for (const [name, value] of Object.entries(given))
    wanted.node.querySelector(`[name=${name}]`).value = value;
  return form(
    () => send({ ...wanted.read(), ...others.read() }),
    reason,
    wanted.node,
    disclosure("Other settings", others.node),
    el("div", el("button.primary", "Import")),
  );
}

function imported(reply, revise) {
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
      actionButton("button", "Change an assumption", "Loading…", outcome, revise),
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
