import * as v from "valibot";
import { quote } from "../../log/log.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { Scope } from "../operations/scope.ts";
import { AdminError, missing } from "../problem.ts";
import { APPLICATION_ROUTES } from "./application_routes.ts";
import { DEBUG_ROUTES } from "./debug_routes.ts";
import { replyJson, type Route, route } from "./route.ts";
import { SERVER_ROUTES } from "./server_routes.ts";
import { STREAM_ROUTES } from "./stream_routes.ts";

const ROUTES: readonly Route[] = [
  ...SERVER_ROUTES,
  ...APPLICATION_ROUTES,
  ...STREAM_ROUTES,
  ...DEBUG_ROUTES,
  route({
    at: "GET /openapi.json",
    id: "getOpenApi",
    summary: "This document",
    query: {},
    answer: v.record(v.string(), v.unknown()),
    run: async () => (await import("./openapi.ts")).describeApi(ROUTES),
  }),
];

const TABLE = ROUTES.map((route) => {
  const [method, path] = route.at.split(" ");
  const pattern = new RegExp(`^/api${path.replace(".", "\\.").replace(/\{(\w+)\}/g, "(?<$1>[^/]+)")}/?$`);
  return { route, method, pattern, query: v.strictObject(route.query), body: v.strictObject(route.body ?? {}) };
});

/** Rejects with an `AdminError` or a `Refusal`. */
export async function serveApi(exchange: Exchange, scope: Scope): Promise<void> {
  const { path, request } = exchange;
  const rows = TABLE.filter(({ pattern }) => pattern.test(path));
  if (rows.length === 0) missing("The API has no such path; /api/openapi.json lists them.");
  const row = rows.find(({ method }) => method === (request.method === "HEAD" ? "GET" : request.method));
  if (row === undefined) {
    const methods = exchange.commonHeaders.Allow = rows.map(({ method }) => method).join(", ");
    throw new AdminError("method-not-allowed", `This path takes ${methods}.`);
  }
  const { route } = row;
  const parts = Object.entries(row.pattern.exec(path)!.groups ?? {});
  const answer = await route.run({
    scope,
    exchange,
    names: Object.fromEntries(parts.map(([name, text]) => [name, decoded(text)])),
    query: checked(row.query, queryOf(exchange, route.query), "parameter"),
    body: checked(row.body, bodyOf(exchange), "field"),
  });
  if (route.answer !== undefined) replyJson(exchange, route.status ?? 200, answer);
  else if (route.mediaType === undefined) exchange.reply(204, {});
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new AdminError("bad-request", "The path is not properly percent-encoded.");
  }
}

/** A query has only text, so each value is read as the type that its schema wants. */
function queryOf(exchange: Exchange, schemas: v.ObjectEntries): Record<string, unknown> {
  return Object.fromEntries([...new URLSearchParams(exchange.query)].map(([name, text]) => {
    const schema = Object.hasOwn(schemas, name) ? schemas[name] : undefined;
    const type = (schema !== undefined && "wrapped" in schema ? schema.wrapped as v.GenericSchema : schema)?.type;
    if (type === "number" && /^-?\d+$/.test(text)) return [name, Number(text)];
    if (type === "boolean" && /^(true|false)$/.test(text)) return [name, text === "true"];
    return [name, type === "array" ? text.split(",") : text];
  }));
}

function bodyOf({ request: { body } }: Exchange): unknown {
  try {
    return body.length === 0 ? {} : JSON.parse(new TextDecoder().decode(body));
  } catch {
    throw new AdminError("bad-request", "The body is not JSON.");
  }
}

/** The message never repeats a value, which may be a URL with a key. */
function checked<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown, what: string): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const name = v.getDotPath(issue);
  if (name === null) throw new AdminError("bad-request", "The body should be a JSON object.");
  const fault = issue.expected === "never"
    ? "is not known here"
    : issue.input === undefined
    ? "is missing"
    : `should be ${issue.expected ?? `of the form ${issue.type.replaceAll("_", " ")}`}`;
  throw new AdminError("bad-request", `The ${what} ${quote(name)} ${fault}.`);
}
