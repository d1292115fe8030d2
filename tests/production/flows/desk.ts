// Three feeds, a broker's file, the risk at live spots, events and Arrow, through the generated TypeScript client.

import assert from "node:assert";
import { readFile } from "node:fs/promises";
import { arrow, connect, events, file } from "smilecraft-client";

const api = connect("http://127.0.0.1:8000", "KEY");
const spots = { SPX: 101.0, SPY: 100.9, AAPL: 98.5 };

const published = [];
for (const symbol of Object.keys(spots)) {
  const body = JSON.parse(await readFile(`${symbol}.json`, "utf8"));
  const { data } = await api.POST("/v1/underlyings/{symbol}/quotes", { params: { path: { symbol } }, body });
  published.push(data?.surface_id);
}
const heard = [];
for await (const event of events(api, { after: 0, kind: "surface_published" })) {
  if (event.kind === "surface_published" && heard.push(event.data.surface_id) === 3) break;
}
assert.deepEqual(heard, published);

const prices = await api.POST("/v1/underlyings/{symbol}/prices", {
  params: { path: { symbol: "SPY" }, query: { request: JSON.stringify({ spot: spots.SPY }) } },
  ...arrow(await readFile("options.arrow")),
});
assert.equal(JSON.parse(prices.response.headers.get("Smilecraft-Reply") ?? "{}").surface_id, published[1]);
assert.ok(prices.data?.byteLength);

const book = await api.POST("/v1/portfolios", { ...file(await readFile("positions.csv")) });
if (book.error) throw new Error(book.error.detail);
const risk = await api.POST("/v1/portfolios/{id}/risk", { params: { path: { id: book.data.id } }, body: { spots } });
console.log(JSON.stringify(risk.data?.total));
