/** One table of routes serves the requests and makes the OpenAPI document, so that the two cannot differ. */

import * as v from "valibot";
import type { Exchange } from "../../net/http/exchange.ts";
import { about, type Page, pageOf } from "../model.ts";
import type { Scope } from "../operations/scope.ts";

const MAX_PAGE_ITEMS = 1000;
const MAX_SEARCH_CHARS = 200;

export interface Call<Query, Body> {
  readonly scope: Scope;
  readonly exchange: Exchange;
  /** The parts of the path that stand in braces, decoded. */
  readonly names: Readonly<Record<string, string>>;
  readonly query: Query;
  readonly body: Body;
}

type Fields<Entries extends v.ObjectEntries> = v.InferOutput<v.StrictObjectSchema<Entries, undefined>>;

interface Outline<Query extends v.ObjectEntries> {
  /** The method and the path below `/api`. */
  readonly at: `${"GET" | "POST" | "PUT" | "DELETE"} /${string}`;
  readonly id: string;
  readonly summary: string;
  readonly query: Query;
}

export interface Route<
  Query extends v.ObjectEntries = v.ObjectEntries,
  Body extends v.ObjectEntries = v.ObjectEntries,
  Answer = unknown,
> extends Outline<Query> {
  readonly body?: Body;
  /** With neither this nor `mediaType`, the answer is 204. */
  readonly answer?: v.GenericSchema<Answer>;
  /** For a route that writes its own response. */
  readonly mediaType?: string;
  readonly status?: 201;
  run(call: Call<Fields<Query>, Fields<Body>>): NoInfer<Answer> | Promise<NoInfer<Answer>>;
}

export function route<Query extends v.ObjectEntries, Body extends v.ObjectEntries, Answer = void>(
  definition: Route<Query, Body, Answer>,
): Route {
  return definition as Route;
}

export function wholeNumber(least: number, most: number): v.GenericSchema<number> {
  return v.pipe(v.number(), v.integer(), v.minValue(least), v.maxValue(most));
}

export const SEARCH = v.optional(
  about(v.pipe(v.string(), v.maxLength(MAX_SEARCH_CHARS)), "Only what holds this text, in any case."),
);
const PAGING = {
  offset: v.optional(wholeNumber(0, Number.MAX_SAFE_INTEGER), 0),
  limit: v.optional(wholeNumber(1, MAX_PAGE_ITEMS), 100),
  search: SEARCH,
};

type Listing<Item> = (paging: Fields<typeof PAGING>) => Promise<Page<Item>>;

/** A search looks through `textOf`. Only the entries of the page that is asked for are described. */
export function listing<Entry, Item>(
  { entries, textOf, describe }: {
    readonly entries: readonly Entry[];
    textOf(entry: Entry): string;
    describe(entry: Entry): Item | Promise<Item>;
  },
): Listing<Item> {
  return async ({ offset, limit, search }) => {
    const wanted = search?.trim().toLowerCase();
    const found = wanted ? entries.filter((entry) => textOf(entry).toLowerCase().includes(wanted)) : entries;
    const items = await Promise.all(found.slice(offset, offset + limit).map(describe));
    return { items, total: found.length, offset, limit };
  };
}

export function listRoute<Query extends v.ObjectEntries, Item>(
  { item, list, query, ...outline }: Outline<Query> & {
    readonly item: v.GenericSchema<Item>;
    list(call: Call<Fields<Query>, unknown>): Listing<NoInfer<Item>> | Promise<Listing<NoInfer<Item>>>;
  },
): Route {
  const run = async (call: Call<unknown, unknown>) =>
    (await list(call as Call<Fields<Query>, unknown>))(call.query as Fields<typeof PAGING>);
  return { ...outline, query: { ...query, ...PAGING }, answer: pageOf(item), run };
}

export function replyJson(exchange: Exchange, status: number, value: unknown): void {
  exchange.reply(status, { "Content-Type": "application/json" }, `${JSON.stringify(value)}\n`);
}
