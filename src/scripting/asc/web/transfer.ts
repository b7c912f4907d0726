import type { Environment } from "../runtime/environment.ts";
import { defineHidden, isObject, type ScriptObject } from "../runtime/realm.ts";
import { type HttpRequest, isHttpUrl, request } from "./http.ts";

const MAX_HEADERS = 100;
/** The runtime sets these headers itself, so a script's values are ignored. */
const OWN_HEADERS = /^(content-length|host|connection|transfer-encoding|te|upgrade|expect)$/i;

/** The HTTP loading and sending that `LoadVars` and `XML` have in common. */
export class Transfer {
  readonly #environment: Environment;
  readonly #headers = new Map<string, string>();
  #sizeBytes: number | undefined;

  constructor(environment: Environment, readonly self: ScriptObject) {
    this.#environment = environment;
  }

  /** The methods of a class whose states hold a transfer. */
  static methods<State extends { readonly transfer: Transfer }>(transferOf: (target: unknown) => Transfer | undefined) {
    return {
      addRequestHeader: ({ transfer }: State, name: unknown, value: unknown) => transfer.#addHeaders(name, value),
      getBytesLoaded: ({ transfer }: State) => transfer.#sizeBytes,
      getBytesTotal: ({ transfer }: State) => transfer.#sizeBytes,
      load: ({ transfer }: State, url: unknown) =>
        transfer.#start({ url: String(url), headers: transfer.#headers }, transfer.self, transfer),
      send: ({ transfer }: State, url: unknown, window: unknown, method: unknown) =>
        transfer.#start(transfer.#carrying(String(url), method ?? window)),
      sendAndLoad({ transfer }: State, url: unknown, target: unknown, method: unknown) {
        if (!isObject(target)) throw new TypeError("sendAndLoad needs an object to load the answer into");
        return transfer.#start(transfer.#carrying(String(url), method), target, transferOf(target));
      },
    };
  }

  /** The last step of the default `onData`: sets `loaded`, and calls `onLoad`. */
  finish(isLoaded: boolean): void {
    defineHidden(this.self, "loaded", isLoaded);
    this.#environment.emit(this.self, "onLoad", isLoaded);
  }

  #addHeaders(name: unknown, value: unknown): void {
    const pairs = Array.isArray(name) ? name : [name, value];
    for (let at = 0; at + 1 < pairs.length; at += 2) {
      if (this.#headers.size >= MAX_HEADERS) throw new RangeError(`A request may have at most ${MAX_HEADERS} headers`);
      const key = String(pairs[at]).toLowerCase();
      if (!OWN_HEADERS.test(key)) this.#headers.set(key, String(pairs[at + 1]));
    }
  }

  #carrying(url: string, method: unknown): HttpRequest {
    const text = String(this.self);
    if (String(method).toUpperCase() !== "GET") {
      return { url, body: text, headers: new Map([["content-type", String(this.self.contentType)], ...this.#headers]) };
    }
    return { url: text === "" ? url : `${url}${url.includes("?") ? "&" : "?"}${text}`, headers: this.#headers };
  }

  #start(wanted: HttpRequest, target?: ScriptObject, loading?: Transfer): boolean {
    const environment = this.#environment;
    if (target !== undefined) defineHidden(target, "loaded", false);
    request(environment, wanted).then((response) => {
      if (target === undefined) return;
      if (loading !== undefined) loading.#sizeBytes = response.bytes.length;
      environment.emit(target, "onHTTPStatus", response.status);
      environment.emit(target, "onData", response.isOk ? response.text() : undefined);
    });
    return isHttpUrl(wanted.url);
  }
}
