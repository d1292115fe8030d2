import createClient, { type Client } from "openapi-fetch";
import type { components, paths } from "./schema.js";

export type Schemas = components["schemas"];
export type Smilecraft = Client<paths>;

/** A typed client of the service at `baseUrl`. */
export function connect(baseUrl: string, key?: string): Smilecraft {
  return createClient<paths>({ baseUrl, headers: key ? { Authorization: `Bearer ${key}` } : {} });
}

/** The options that send a file, as it is, to `POST /v1/imports`. */
export function file(content: Blob | Uint8Array | string) {
  // OpenAPI calls bytes a string, and openapi-fetch would send a string as JSON.
  return { body: "", bodySerializer: () => content, headers: { "Content-Type": "application/octet-stream" } };
}
