// The form that fits any model that the API describes.

import { pageOf } from "../../lib/address.js";
import { post } from "../../lib/api.js";
import { field, form, setting } from "../../lib/controls.js";
import { el, fill, prose } from "../../lib/dom.js";
import { attempt, disclosure } from "../../lib/parts.js";
import { description, resolved, schemaFields } from "../../lib/schema-form.js";
import { View } from "../../lib/view.js";

export function fitView(snapshot) {
  const about = "Leave a field empty to have it fitted, or to keep its default.";
  const view = new View({ id: "fit", title: "Fit a model", about, shape: "half", lazy: false });
  view.load([description], (api) => fitForm(snapshot, api, view));
  return view;
}

function fitForm(snapshot, api, view) {
  const { model: union } = api.components.schemas.SurfaceRequest.properties;
  const specs = new Map(
    union.oneOf.map((each) => resolved(each, api)).map((each) => [each.properties.kind.const, each]),
  );
  const kind = setting("model", [...specs.keys()], showModel);
  const filters = schemaFields(api.components.schemas.Filters, api);
  const asJob = el("input", { type: "checkbox" });
  const [model, outcome, button] = [el("div.stack"), el("div.stack"), el("button.primary", "Fit")];
  let parameters;

  function request() {
    const body = { snapshot_id: snapshot.id, model: { kind: kind.value, ...parameters.read() } };
    if (Object.keys(filters.read()).length) body.filters = filters.read();
    return post("/v1/surfaces", body, asJob.checked ? { Prefer: "respond-async" } : {});
  }

  function showModel() {
    const spec = specs.get(kind.value);
    parameters = schemaFields(spec, api);
    fill(model, el("p.hint", prose(spec.description)), parameters.node);
    fill(outcome);
    view.cite([request()]);
  }

  async function fit() {
    const page = asJob.checked ? pageOf.job : pageOf.surface;
    location.assign(page((await request().json()).id));
  }

  showModel();
  const node = form(
    () => attempt(button, "Fitting…", outcome, fit),
    el("div.fields", field("Model", kind)),
    model,
    disclosure("Choose which quotes take part", filters.node),
    outcome,
    el("div.row.centred", button, field("Run as a job, for a long fit", asJob)),
  );
  node.addEventListener("input", (event) => event.target !== kind && view.cite([request()]));
  return node;
}
