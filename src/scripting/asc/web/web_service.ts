import type { Environment } from "../runtime/environment.ts";
import { LOG_LEVELS } from "../runtime/log.ts";
import { defineHidden, isFunction, isObject, type ScriptObject } from "../runtime/realm.ts";
import { request } from "./http.ts";
import { readResponse, type SoapFault, writeRequest } from "./soap.ts";
import { type Operation, readWsdl } from "./wsdl.ts";

/** A client of one SOAP 1.1 service. Calls that are made before its WSDL has come wait for it. */
class WebService {
  readonly #environment: Environment;
  readonly #log: unknown;
  readonly #operations: Promise<ReadonlyMap<string, Operation> | SoapFault>;

  constructor(environment: Environment, readonly self: ScriptObject, url: string, log: unknown) {
    this.#environment = environment;
    this.#log = log;
    this.#operations = this.#load(url);
  }

  /** Starts a call, and returns the object on which the script sets `onResult` and `onFault`. */
  call(name: string, args: readonly unknown[]): ScriptObject {
    const call = this.#environment.realm.object();
    this.#exchange(call, name, this.#environment.values.listToAmf(args));
    return call;
  }

  async #load(url: string): Promise<ReadonlyMap<string, Operation> | SoapFault> {
    const environment = this.#environment;
    const response = await request(environment, { url });
    let operations: ReadonlyMap<string, Operation>;
    try {
      if (!response.isOk) throw new Error(`HTTP status ${response.status}`);
      operations = readWsdl(response.text());
    } catch (error) {
      const fault = { faultcode: "Client.WSDL", faultstring: `Cannot load the WSDL: ${(error as Error).message}` };
      this.#fail(this.self, fault);
      return fault;
    }
    this.#note(LOG_LEVELS.BRIEF, `Loaded the WSDL, which has ${operations.size} operations`);
    environment.emit(this.self, "onLoad", environment.values.xml?.parse(response.text()));
    return operations;
  }

  async #exchange(call: ScriptObject, name: string, args: readonly unknown[]): Promise<void> {
    const environment = this.#environment;
    const operations = await this.#operations;
    if ("faultcode" in operations) return this.#fail(call, operations);
    let faultcode = "Client";
    try {
      const operation = operations.get(name);
      if (operation === undefined) throw new Error(`The service has no operation ${name}`);
      const body = writeRequest(operation, args);
      defineHidden(call, "request", environment.values.xml?.parse(body));
      this.#note(LOG_LEVELS.BRIEF, `Calling ${name}`);
      this.#note(LOG_LEVELS.DEBUG, body);
      faultcode = "Server";
      const response = await request(environment, {
        url: operation.url,
        headers: [["content-type", "text/xml; charset=utf-8"], ["soapaction", `"${operation.action}"`]],
        body,
      });
      // A fault comes with status 500.
      if (!response.isOk && response.status !== 500) throw new Error(`HTTP status ${response.status}`);
      this.#note(LOG_LEVELS.VERBOSE, `${name} is answered with ${response.bytes.length} bytes`);
      this.#note(LOG_LEVELS.DEBUG, response.text());
      defineHidden(call, "response", environment.values.xml?.parse(response.text()));
      const answer = readResponse(operation, response.text());
      if ("fault" in answer) this.#fail(call, answer.fault);
      else environment.deliver(call, "onResult", answer.result);
    } catch (error) {
      this.#fail(call, { faultcode, faultstring: (error as Error).message });
    }
  }

  #fail(target: ScriptObject, fault: SoapFault): void {
    if (fault.faultcode.startsWith("Client") && fault.detail === undefined || !isFunction(target.onFault)) {
      this.#environment.log("warning", `A WebService failed: ${fault.faultstring}`);
    }
    this.#note(LOG_LEVELS.BRIEF, `Fault: ${fault.faultstring}`);
    this.#environment.deliver(target, "onFault", fault);
  }

  #note(level: number, text: string): void {
    if (isObject(this.#log)) this.#environment.emit(this.#log, "logInfo", text, level);
  }
}

/** What `load("webservices.asc")` defines. */
export function installWebService(environment: Environment): void {
  environment.defineClass<WebService>("WebService", {
    create: (self, url, log) => new WebService(environment, self, String(url), log),
    methods: {
      __resolve: (service, name) =>
        /^on(Load|Fault)$/.test(String(name))
          ? undefined
          : environment.realm.native(String(name), (_, args) => service.call(String(name), args)),
    },
  });
}
