// The pricer: a book on one surface, with its risk and its hedges. The address holds the whole book.

import { pageOf, recall, recallJson, remember } from "../lib/address.js";
import { get, getAll } from "../lib/api.js";
import { field, select } from "../lib/controls.js";
import { el, link } from "../lib/dom.js";
import { expiriesOf } from "../lib/expiries.js";
import { amount, asOf } from "../lib/format.js";
import { surfaceName } from "../lib/listings.js";
import { empty, heading, showPage, warnings } from "../lib/parts.js";
import { View } from "../lib/view.js";
import { bookEditor, isBook } from "./pricer/book.js";
import { hedgeView } from "./pricer/hedges.js";
import { bucketView, valueView } from "./pricer/risk.js";
import { gridView, profileView } from "./pricer/scenarios.js";

function surfacePicker(surfaces, surface) {
  const picker = select(
    surfaces.map((each) => [each.id, `${each.underlying} · ${surfaceName(each)}`]),
    surface.id,
  );
  picker.addEventListener("change", () => {
    const query = { ...Object.fromEntries(new URLSearchParams(location.search)), surface: picker.value };
    // Strikes mean nothing for another underlying.
    const isSame = surfaces[picker.selectedIndex].underlying === surface.underlying;
    location.assign(pageOf.pricer(isSame ? query : { ...query, book: null, using: null }));
  });
  return field("Surface", picker);
}

const onlyMessage = (...text) => [heading({ title: "Pricer" }), el("div.view", empty(text))];

showPage(async () => {
  const surfaces = await getAll("/v1/surfaces").json();
  const id = recall("surface") ?? surfaces[0]?.id;
  if (!id)
    return onlyMessage("A book is priced on a surface. ", link("/", "Import a chain and fit one"), ".");
  const surface = await get(`/v1/surfaces/${encodeURIComponent(id)}`).json();
  remember({ surface: id });
  const market = { surface, spot: surface.market.spot, expiries: await expiriesOf(surface) };

  const results = [valueView, profileView, gridView, hedgeView, bucketView].map((view) => view(market));
  function value(positions) {
    if (positions) remember({ book: JSON.stringify(positions) });
    for (const view of results) {
      // Figures of the book as it was must not stand under the book as it is.
      view.node.hidden = !positions?.length;
      if (positions?.length) view.update(positions);
    }
  }
  const linked = recallJson("book");
  if (recall("book") && !isBook(linked)) {
    const anew = link(pageOf.pricer({ surface: id }), "Start a new one");
    return onlyMessage("The book in this link cannot be read. ", anew, ".");
  }
  const editor = bookEditor(market, linked, value);
  const about = "A negative quantity is a short position. Each change is priced when you leave the field.";

  return [
    heading({
      title: "Pricer",
      about: [
        `${surface.underlying} · ${asOf(surface)} · spot ${amount(market.spot)} · `,
        link(pageOf.surface(id), "see the surface"),
      ],
      actions: surfacePicker(surfaces, surface),
    }),
    warnings(surface.warnings),
    new View({ id: "book", title: "Book", about }).show(editor).node,
    results.map((view) => view.node),
  ];
});
