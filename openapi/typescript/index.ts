import createClient, { type Client } from "openapi-fetch";
import type { components, paths } from "./schema.js";

export type Schemas = components["schemas"];
export type Smilecraft = Client<paths>;

/** A typed client of the service at `baseUrl`. */
export function connect(baseUrl: string, key?: string): Smilecraft {
  return createClient<paths>({ baseUrl, headers: key ? { Authorization: `Bearer ${key}` } : {} });
}

/** The options that send a file, as it is, to `POST /v1/imports` or `POST /v1/portfolios`. */
export function file(content: Blob | Uint8Array | string) {
  // OpenAPI calls bytes a string, and openapi-fetch would send a string as JSON.
  return { body: "", bodySerializer: () => content, headers: { "Content-Type": "application/octet-stream" } };
}

const ARROW = "application/vnd.apache.arrow.stream";

/** The options that send an Arrow IPC stream as a request's rows, and read the reply's as one. */
export function arrow(stream: Uint8Array) {
  const headers = { "Content-Type": ARROW, Accept: ARROW };
  return { body: "", bodySerializer: () => stream, headers, parseAs: "arrayBuffer" } as const;
}

export type ServiceEvent = { id: number } & (
  | { kind: "surface_published"; data: Schemas["Publication"] }
  | { kind: "job_progressed" | "job_ended"; data: Schemas["Job"] }
  | { kind: "events_lost"; data: Schemas["Notice"] }
);

/** The events of one stream, as they come. To go on after it ends, pass the last `id` as `after`. */
export async function* events(
  api: Smilecraft,
  query: paths["/v1/events"]["get"]["parameters"]["query"] = {},
): AsyncGenerator<ServiceEvent> {
  const { data: stream, error } = await api.GET("/v1/events", { params: { query }, parseAs: "stream" });
  if (!stream) throw new Error(error?.detail);
  const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
  try {
    for (let unread = "", next = await reader.read(); !next.done; next = await reader.read()) {
      const messages = (unread + next.value).split("\n\n");
      unread = messages.pop() ?? "";
      for (const message of messages) {
        const [, id, kind, data] = /^id: (\d+)\nevent: (\w+)\ndata: ([^]*)$/.exec(message) ?? [];
        if (data) yield { id: Number(id), kind, data: JSON.parse(data) } as ServiceEvent;
      }
    }
  } finally {
    await reader.cancel();
  }
}
