import { isAmfObject } from "../../../base/amf/values.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import type { Environment } from "../runtime/environment.ts";
import { request } from "./http.ts";
import { decodePacket, encodePacket, type RemotingHeader, type RemotingPacket } from "./remoting_packet.ts";

export interface Answerable {
  result(value: unknown): void;
  status(info: unknown): void;
}

interface Call extends Answerable {
  readonly method: string;
  readonly args: readonly unknown[];
}

const MAX_CALLS_PER_REQUEST = 100;
const MAX_HEADERS = 100;

/** The headers that a connection sends with each request. */
export class RemotingHeaders {
  readonly #byName = new Map<string, RemotingHeader>();

  get all(): RemotingHeader[] {
    return [...this.#byName.values()];
  }

  /** A header with no value is removed. */
  set(header: RemotingHeader): void {
    this.#byName.delete(header.name);
    if (header.value === undefined) return;
    if (this.#byName.size >= MAX_HEADERS) throw new RangeError(`A connection may have at most ${MAX_HEADERS} headers`);
    this.#byName.set(header.name, header);
  }
}

/** A Flash Remoting gateway. Calls that are made together share a request, so that the gateway runs them in order. */
export class Gateway {
  readonly #environment: Environment;
  readonly #headers: RemotingHeaders;
  readonly #baseUrl: string;
  #url: string;
  #batch: Call[] = [];

  constructor(environment: Environment, url: string, headers: RemotingHeaders) {
    this.#environment = environment;
    this.#url = this.#baseUrl = url;
    this.#headers = headers;
  }

  call(method: string, args: readonly unknown[], answerable: Answerable): void {
    if (this.#batch.length === 0) queueMicrotask(() => this.flush());
    if (this.#batch.push({ ...answerable, method, args }) === MAX_CALLS_PER_REQUEST) this.flush();
  }

  /** Sends the waiting calls, with the current headers. */
  flush(): void {
    const calls = this.#batch.splice(0);
    if (calls.length > 0) this.#exchange(calls);
  }

  async #exchange(calls: readonly Call[]): Promise<void> {
    const unanswered = new Map(calls.map((call, at) => [`/${at + 1}`, call]));
    let failure = statusObject("error", "NetConnection.Call.Failed", "The gateway did not answer the call.");
    try {
      const bodies = [...unanswered].map(([response, { method, args }]) => ({ target: method, response, value: args }));
      const { status, isOk, bytes } = await request(this.#environment, {
        url: this.#url,
        headers: [["content-type", "application/x-amf"]],
        body: encodePacket({ headers: this.#headers.all, bodies }),
      });
      if (isOk) this.#take(decodePacket(bytes), unanswered);
      else failure = { ...failure, description: status === 0 ? "HTTP: Failed" : `HTTP: Status ${status}` };
    } catch (error) {
      await null;
      failure = statusObject("error", "NetConnection.Call.BadVersion", (error as Error).message);
      this.#environment.log("warning", `The Remoting call ${calls[0].method} failed: ${failure.description}`);
    }
    for (const call of unanswered.values()) call.status(failure);
  }

  #take({ headers, bodies }: RemotingPacket, unanswered: Map<string, Call>): void {
    for (const { name, value } of headers) {
      // This is how gateways keep a session for a client that has no cookies.
      if (name === "AppendToGatewayUrl") this.#url = this.#baseUrl + String(value);
      else if (name === "ReplaceGatewayUrl") this.#url = String(value);
      else if (name === "RequestPersistentHeader" && isAmfObject(value)) {
        this.#headers.set({
          name: String(value.name),
          mustUnderstand: Boolean(value.mustUnderstand),
          value: value.data,
        });
      }
    }
    for (const { target, value } of bodies) {
      const [, id, event] = /^(\/\d+)\/on(Result|Status)$/.exec(target) ?? [];
      const call = unanswered.get(id);
      unanswered.delete(id);
      if (event === "Result") call?.result(value);
      else call?.status(value);
    }
  }
}
