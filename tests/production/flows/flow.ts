// Quotes to a hedge, a file import and a backtest, through the generated TypeScript client.
//
//     node flow.js URL KEY CHAIN.csv

import { readFile } from "node:fs/promises";
import { connect, file, type Schemas } from "smilecraft-client";

/** A refusal comes back as `error`. */
async function expect<Data>(call: Promise<{ data?: Data; error?: Schemas["Problem"] }>): Promise<Data> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

const [url = "", key = "", chainFile = ""] = process.argv.slice(2);
const api = connect(url, key);

const quotes: Schemas["Quote"][] = [
  { expiry: "2025-07-03", strike: 90, right: "put", bid: 1.95, ask: 2.05 },
  { expiry: "2025-07-03", strike: 100, right: "put", bid: 4.6, ask: 4.7 },
  { expiry: "2025-07-03", strike: 110, right: "call", bid: 2.05, ask: 2.15 },
];
const chain = { underlying: "ACME", as_of: "2025-01-02", market: { spot: 100, rate: 0.04 }, quotes };
const snapshot = await expect(api.POST("/v1/snapshots", { body: chain }));
const surface = await expect(api.POST("/v1/surfaces", { body: { snapshot_id: snapshot.id } }));

const params = { path: { id: surface.id } };
const put: Schemas["Vanilla"] = { kind: "vanilla", right: "put", strike: 100, expiry: "2025-07-03" };
const instruments: Schemas["Vanilla"][] = [put, { ...put, strike: 95, exercise: "american" }];
const prices = await expect(api.POST("/v1/surfaces/{id}/prices", { params, body: { instruments } }));
const hedge = await expect(
  api.POST("/v1/surfaces/{id}/hedges", {
    params,
    body: { positions: [{ instrument: put, quantity: -10 }], delta_method: { kind: "model" } },
  }),
);

const query = { underlying: "FROM TYPESCRIPT" };
const imported = await expect(api.POST("/v1/imports", { params: { query }, ...file(await readFile(chainFile)) }));

const model = { kind: "constant", sigma: 0.2 } as const;
let job = await expect(
  api.POST("/v1/backtests", {
    body: {
      kind: "simulation",
      market: { spot: 100 },
      process: model,
      option: { right: "call", strike: 100, years: 1 },
      strategies: [{ name: "exact", model }],
      rebalances: [25],
      paths: 2000,
    },
  }),
);
const ofJob = { params: { path: { id: job.id } } };
while (job.status === "queued" || job.status === "running") {
  job = await expect(api.GET("/v1/jobs/{id}", { params: { ...ofJob.params, query: { wait: 30 } } }));
}
const result = await expect(api.GET("/v1/jobs/{id}/result", ofJob));
if (typeof result === "string" || !("kind" in result) || result.kind !== "simulation") throw new Error("No study");

// @ts-expect-error The types know the choices.
put.right satisfies "both";

const figures = {
  price: prices.results[0]?.price,
  american: prices.results[1]?.price,
  delta: prices.results[0]?.delta,
  underlying_quantity: hedge.underlying_quantity,
  quotes_read: imported.quotes_read,
  std: result.rows[0]?.std,
  refusal: (await api.GET("/v1/surfaces/{id}", { params: { path: { id: "none" } } })).error?.status,
};
console.log(JSON.stringify(figures));
