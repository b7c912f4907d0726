import * as v from "valibot";
import { masked } from "../../log/secrets.ts";
import * as Model from "../model.ts";
import type { Gauge } from "../monitor/gauge.ts";
import { describeHost, describeServer } from "../operations/figures.ts";
import { describeLine, findLines, type LogFilter, textOfLine } from "../operations/log_lines.ts";
import { nameOfHost } from "../operations/place.ts";
import type { Scope } from "../operations/scope.ts";
import { compareText } from "../operations/text.ts";
import { findTroubles } from "../operations/troubles.ts";
import { EVENT_TYPES, streamEvents } from "./events.ts";
import { listing, listRoute, type Route, route, SEARCH, wholeNumber } from "./route.ts";
import { IN_ANY_HOST } from "./subjects.ts";

const { about } = Model;

export const SINCE = { after: v.optional(about(Model.Sample.entries.time, "Only the samples after this time.")) };
const LOG_FILTER = {
  ...IN_ANY_HOST,
  application: v.optional(v.string()),
  instance: v.optional(v.string()),
  level: v.optional(about(v.picklist(Model.LEVELS), "The lowest."), "info"),
};

export const SERVER_ROUTES: readonly Route[] = [
  route({
    at: "GET /server",
    id: "getServer",
    summary: "The totals, and who is asking",
    query: {},
    answer: Model.Server,
    run: ({ scope }) => describeServer(scope),
  }),
  route({
    at: "GET /history",
    id: "getHistory",
    summary: "A sample for each second of the last five minutes, oldest first",
    query: SINCE,
    answer: v.array(Model.Sample),
    run: ({ scope, query }) => samplesOf(scope.gauge, query.after),
  }),
  listRoute({
    at: "GET /troubles",
    id: "listTroubles",
    summary: "All that is wrong just now, errors first. It is empty when all is well",
    query: {},
    item: Model.Trouble,
    list: async ({ scope }) =>
      listing({ entries: await findTroubles(scope), textOf: ({ message }) => message, describe: (one) => one }),
  }),
  listRoute({
    at: "GET /virtual-hosts",
    id: "listVirtualHosts",
    summary: "The virtual hosts",
    query: {},
    item: Model.VirtualHost,
    list: ({ scope }) =>
      listing({ entries: scope.hosts, textOf: nameOfHost, describe: (host) => describeHost(scope, host) }),
  }),
  listRoute({
    at: "GET /servers",
    id: "listServers",
    summary: "The nodes, origins, edges and workers that this server knows",
    query: {},
    item: Model.OtherServer,
    list: ({ scope }) => listing({ entries: scope.otherServers, textOf: ({ name }) => name, describe: (one) => one }),
  }),
  listRoute({
    at: "GET /owners",
    id: "listOwners",
    summary: "Which node of the cluster has each room and live stream",
    query: {},
    item: Model.Owner,
    list: ({ scope }) =>
      listing({
        entries: scope.owned.sort((a, b) => compareText(a.application, b.application) || compareText(a.name, b.name)),
        textOf: ({ application, name, node }) => `${application}/${name} ${node}`,
        describe: (owned) => ({
          ...owned,
          virtualHost: `${scope.hosts[0].adaptorName}/${owned.virtualHost}`,
          name: masked(owned.name),
        }),
      }),
  }),
  listRoute({
    at: "GET /log",
    id: "listLogLines",
    summary: "The latest lines of the logs, newest first",
    query: LOG_FILTER,
    item: Model.LogLine,
    list: ({ scope, query }) =>
      listing({
        entries: findLines(scope, filterOf(scope, query)).reverse(),
        textOf: textOfLine,
        describe: (line) => describeLine(scope, line),
      }),
  }),
  route({
    at: "GET /events",
    id: "followEvents",
    summary:
      "Server-sent events: a `sample` (Sample) each second, each `log` line (LogLine), each `activity` (Activity)",
    query: {
      types: v.optional(about(v.array(v.picklist(EVENT_TYPES)), "By default all.")),
      ...LOG_FILTER,
      search: SEARCH,
      after: v.optional(
        about(
          wholeNumber(0, Number.MAX_SAFE_INTEGER),
          "Starts with the kept lines after this id, as Last-Event-ID does.",
        ),
      ),
    },
    mediaType: "text/event-stream",
    run: ({ scope, exchange, query }) =>
      streamEvents(scope, exchange, query.types ?? EVENT_TYPES, filterOf(scope, query), query.after),
  }),
];

export function samplesOf({ history }: Gauge, after: string | undefined): Model.Sample[] {
  if (after === undefined) return history;
  const afterMs = Date.parse(after);
  return history.slice(history.findLastIndex(({ time }) => Date.parse(time) <= afterMs) + 1);
}

function filterOf(scope: Scope, { virtualHost, ...filter }: LogFilter & { readonly virtualHost?: string }): LogFilter {
  return { ...filter, host: virtualHost === undefined ? undefined : scope.host(virtualHost) };
}
