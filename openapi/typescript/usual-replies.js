// Leaves out of openapi.json the replies that only a header asks for: Arrow, and a job in place of an answer.
// A route's type would otherwise be the union of them all, and every caller would have to narrow it.

import { readFileSync, writeFileSync } from "node:fs";

const description = JSON.parse(readFileSync("openapi.json", "utf8"));
for (const { responses } of Object.values(description.paths).flatMap(Object.values)) {
  delete responses["200"]?.content?.["application/vnd.apache.arrow.stream"];
  if (responses["200"] || responses["201"]) delete responses["202"];
}
writeFileSync("openapi.json", JSON.stringify(description));
