import * as v from "valibot";
import type { Application } from "../../core/apps/application.ts";
import * as Model from "../model.ts";
import { clientsOf, describeClient, disconnect, findClient, textOfClient } from "../operations/clients.ts";
import { describeApplication, describeInstance } from "../operations/figures.ts";
import { load, reload, reloadApplication, reloadKeepingClients, stop } from "../operations/lifecycle.ts";
import { Place } from "../operations/place.ts";
import { listing, listRoute, type Route, route } from "./route.ts";
import { samplesOf, SINCE } from "./server_routes.ts";
import { APPLICATION, type HostCall, IN_ANY_HOST, IN_HOST, INSTANCE, isChange, placeOf } from "./subjects.ts";

export const APPLICATION_ROUTES: readonly Route[] = [
  listRoute({
    at: "GET /applications",
    id: "listApplications",
    summary: "The applications, running or not",
    query: IN_ANY_HOST,
    item: Model.Application,
    list: async ({ scope, query }) =>
      listing({
        entries: await scope.folders(scope.hostsOf(query.virtualHost)),
        textOf: ({ name }) => name,
        describe: (folder) => describeApplication(scope, folder),
      }),
  }),
  route({
    at: `GET ${APPLICATION}`,
    id: "getApplication",
    summary: "One application",
    query: IN_HOST,
    answer: Model.Application,
    async run({ scope, names, query }) {
      const folder = await scope.folder(scope.host(query.virtualHost), names.application);
      await scope.admin.catalogue.examine(folder.host.applications.filter(({ name }) => name === folder.name));
      return describeApplication(scope, folder);
    },
  }),
  route({
    at: `POST ${APPLICATION}/reload`,
    id: "reloadApplication",
    summary: "Starts every instance again with the script's present files",
    query: IN_HOST,
    body: { keepClients: v.optional(Model.about(v.boolean(), "Otherwise they are disconnected."), false) },
    async run(call) {
      const { scope, query, body } = call;
      const [host, application] = [scope.host(query.virtualHost), await applicationOf(call)];
      if (body.keepClients) await reloadKeepingClients(scope, host, application);
      else await reloadApplication(scope, host, application);
    },
  }),
  route({
    at: `POST ${APPLICATION}/stop`,
    id: "stopApplication",
    summary: "Stops every instance, and disconnects their clients",
    query: IN_HOST,
    run: async (call) => stop(call.scope, await placesOf(call)),
  }),
  listRoute({
    at: `GET ${APPLICATION}/instances`,
    id: "listInstances",
    summary: "The instances that are loaded",
    query: IN_HOST,
    item: Model.Instance,
    list: async (call) =>
      listing({
        entries: await placesOf(call),
        textOf: ({ name }) => name,
        describe: (place) => describeInstance(call.scope, place),
      }),
  }),
  route({
    at: `GET ${INSTANCE}`,
    id: "getInstance",
    summary: "One instance, loaded or not",
    query: IN_HOST,
    answer: Model.Instance,
    run: async (call) => describeInstance(call.scope, await placeOf(call)),
  }),
  route({
    at: `POST ${INSTANCE}/load`,
    id: "loadInstance",
    summary: "Loads an instance, which then stays for its idle time",
    query: IN_HOST,
    run: async (call) => load(call.scope, await placeOf(call)),
  }),
  route({
    at: `POST ${INSTANCE}/reload`,
    id: "reloadInstance",
    summary: "Disconnects an instance's clients, and starts it again",
    query: IN_HOST,
    run: async (call) => reload(call.scope, [await placeOf(call)]),
  }),
  route({
    at: `POST ${INSTANCE}/stop`,
    id: "stopInstance",
    summary: "Stops an instance, and disconnects its clients",
    query: IN_HOST,
    run: async (call) => stop(call.scope, [await placeOf(call)]),
  }),
  route({
    at: `GET ${INSTANCE}/history`,
    id: "getInstanceHistory",
    summary: "An instance's samples, oldest first",
    query: { ...IN_HOST, ...SINCE },
    answer: v.array(Model.Sample),
    async run(call) {
      const { instance } = await placeOf(call);
      return instance === undefined ? [] : samplesOf(call.scope.admin.monitor.chart(instance), call.query.after);
    },
  }),
  listRoute({
    at: `GET ${INSTANCE}/clients`,
    id: "listClients",
    summary: "An instance's clients, in the order of their coming",
    query: IN_HOST,
    item: Model.Client,
    async list(call) {
      const place = await placeOf(call);
      return listing({
        entries: clientsOf(place),
        textOf: textOfClient,
        describe: (client) => describeClient(place, client),
      });
    },
  }),
  route({
    at: `GET ${INSTANCE}/clients/{client}`,
    id: "getClient",
    summary: "One client",
    query: IN_HOST,
    answer: Model.Client,
    async run(call) {
      const place = await placeOf(call);
      return describeClient(place, findClient(place, call.names.client));
    },
  }),
  route({
    at: `DELETE ${INSTANCE}/clients/{client}`,
    id: "disconnectClient",
    summary: "Disconnects a client",
    query: IN_HOST,
    run: async (call) => disconnect(call.scope, findClient(await placeOf(call), call.names.client)),
  }),
];

function applicationOf(call: HostCall): Promise<Application> {
  const { scope, names, query } = call;
  return scope.application(scope.host(query.virtualHost), names.application, isChange(call));
}

async function placesOf(call: HostCall): Promise<Place[]> {
  const { scope, names, query } = call;
  const { host, name } = await scope.folder(scope.host(query.virtualHost), names.application, isChange(call));
  const application = host.loaded(name);
  return application === undefined ? [] : Place.allOf(host, application);
}
