import type { Environment } from "../runtime/environment.ts";
import { defineHidden, isFunction, isObject, type ScriptObject } from "../runtime/realm.ts";

/** What `load("netservices.asc")` defines: the usual way to call a Remoting gateway, on top of `NetConnection`. */
export function installNetServices(environment: Environment): void {
  const { realm } = environment;
  const connections = realm.global.NetConnection;
  if (!isFunction(connections)) throw new Error("netservices.asc needs NetConnection, which the script has replaced");
  const invoke = (target: unknown, method: string, ...args: unknown[]) =>
    Reflect.apply((target as ScriptObject)[method] as () => unknown, target, args);

  /** Passes an answer to `<method>_Result` of the service's responder, or else to its `onResult`. */
  const forwarder = (responder: unknown, method: string) => {
    const forward = (event: "Result" | "Status") => (value: unknown) => {
      const name = isObject(responder) &&
        [`${method}_${event}`, `on${event}`].find((name) => isFunction(realm.member(responder, name)));
      if (name) return Reflect.apply(realm.member(responder, name) as () => unknown, responder, [value]);
      environment.log("warning", `Nothing takes the ${event.toLowerCase()} of ${method}: define ${method}_${event}`);
    };
    return realm.object({ onResult: forward("Result"), onStatus: forward("Status") });
  };
  const getService = (connection: unknown, [name, responder]: unknown[]) => {
    const service = realm.object();
    realm.defineFunctions(service, {
      __resolve: (method) =>
        realm.native(String(method), (_, args) => {
          // If the service has no responder, or the first argument is one, the call uses its own.
          const hasOwn = isObject(args[0]) && (!isObject(responder) || isFunction(args[0].onResult));
          const answerTo = forwarder(hasOwn ? args.shift() : responder, String(method));
          return invoke(connection, "call", `${name}.${method}`, answerTo, ...args);
        }),
    });
    return service;
  };
  const setCredentials = (connection: unknown, [userid, password]: unknown[]) =>
    invoke(connection, "addHeader", "Credentials", false, realm.object({ userid, password }));
  for (const [name, work] of Object.entries({ getService, setCredentials })) {
    defineHidden(connections.prototype, name, realm.native(name, work));
  }

  const services = realm.object();
  realm.defineFunctions(services, {
    setDefaultGatewayUrl: (url) => void (services.defaultGatewayUrl = url),
    createGatewayConnection(url = services.defaultGatewayUrl) {
      if (!url) throw new Error("createGatewayConnection needs a URL, or setDefaultGatewayUrl before it");
      const connection = Reflect.construct(connections, []);
      invoke(connection, "connect", url);
      return connection;
    },
  });
  defineHidden(realm.global, "NetServices", services);
  installRecordSet(environment);
}

/** The rows of a query, as gateways send them. Those that a gateway holds back for paging are not fetched. */
function installRecordSet(environment: Environment): void {
  const { realm, values } = environment;
  interface Rows {
    readonly self: ScriptObject;
    columns?: unknown[];
    items?: unknown[];
  }
  const listOf = (value: unknown): unknown[] => Array.isArray(value) ? Array.from(value) : [];
  const infoOf = ({ self }: Rows) => [self.serverInfo, self.serverinfo].find(isObject) ?? {};
  const columnsOf = (rows: Rows) => rows.columns ??= listOf(infoOf(rows).columnNames);
  const itemsOf = (rows: Rows) =>
    rows.items ??= realm.array(
      listOf(infoOf(rows).initialData).map((row) =>
        realm.object(Object.fromEntries(columnsOf(rows).map((column, at) => [column, listOf(row)[at]])))
      ),
    );
  const isWhole = (rows: Rows) => itemsOf(rows).length >= Number(infoOf(rows).totalCount ?? 0);
  const records = environment.defineClass<Rows>("RecordSet", {
    create: (self, columns) => ({ self, columns: Array.isArray(columns) ? listOf(columns) : undefined }),
    methods: {
      getColumnNames: (rows) => realm.array(columnsOf(rows)),
      getLength: (rows) => itemsOf(rows).length,
      getNumberAvailable: (rows) => itemsOf(rows).length,
      getItemAt: (rows, index) => itemsOf(rows)[Number(index)],
      addItem: (rows, item) => void Array.prototype.push.call(itemsOf(rows), item),
      isFullyPopulated: isWhole,
      isLocal: isWhole,
    },
    properties: {
      length: { get: (rows) => itemsOf(rows).length },
      items: { get: itemsOf },
      columnNames: { get: (rows) => realm.array(columnsOf(rows)) },
    },
  });
  values.registerClass("RecordSet", records.statics);
}
