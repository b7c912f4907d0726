import type { InferOutput } from "valibot";
import { encodeAmf3 } from "../../../base/amf/amf3_encoder.ts";
import type { Methods } from "../../../protocols/rtmp/client/connection.ts";
import type { Client, ClientStats } from "../../api.ts";
import { MAX_ACCESS_ENTRIES, MIN_BYTES_PER_SECOND, type ToSandbox } from "../../bridge/messages.ts";
import { checkText, context, type Gate, type RunContext } from "../context.ts";
import { report } from "../reporting.ts";
import { Exposed } from "./exposed.ts";

/** The sandbox's record of a client. Handlers get only `api`. */
export class ClientState {
  readonly api: Client;
  readonly methods: Exposed = new Exposed();
  /** The gates that are still deciding about this client, oldest first. */
  readonly gates = new Set<Gate>();
  isAdmitted = false;
  hasLeft = false;

  constructor({ id: run, bridge }: RunContext, facts: InferOutput<ToSandbox["connect"]>) {
    const { client, ip, protocol, agent, url, pageUrl, swfUrl } = facts;
    const lists = { readAccess: ["/"] as readonly string[], writeAccess: ["/"] as readonly string[] };
    const setAccess = (access: keyof typeof lists, entries: readonly string[]) => {
      if (!Array.isArray(entries) || entries.length > MAX_ACCESS_ENTRIES) {
        throw new TypeError(`${access} must be an array of at most ${MAX_ACCESS_ENTRIES} names`);
      }
      // Frozen, so that a `push` fails loudly instead of granting nothing.
      lists[access] = Object.freeze(entries.map((entry) => checkText(entry, `An entry of ${access}`)));
      bridge.tell("setAccess", { run, client, access, entries });
    };
    Object.freeze(lists.readAccess);
    Object.freeze(lists.writeAccess);
    const disconnect = () => {
      for (const gate of [...this.gates]) gate.refuse({});
      bridge.tell("closeClient", { run, client });
    };
    const refuse = (info: unknown, redirectUrl?: string): false => {
      const own = context.getStore()?.gate;
      // A connection may also be refused from outside its own gate, for example by a moderator's call.
      const gate = own?.isOpen && own.clientId === client
        ? own
        : this.gates.values().find(({ name }) => name === "onConnect");
      if (gate === undefined) disconnect();
      else gate.refuse({ info: sendable(info), redirectUrl });
      return false;
    };
    this.api = {
      id: client,
      ip,
      protocol,
      agent,
      url,
      pageUrl,
      swfUrl,
      query: new URLSearchParams(facts.query),
      get readAccess() {
        return lists.readAccess;
      },
      set readAccess(entries) {
        setAccess("readAccess", entries);
      },
      get writeAccess() {
        return lists.writeAccess;
      },
      set writeAccess(entries) {
        setAccess("writeAccess", entries);
      },
      expose: (methods: Methods) => this.methods.add(methods),
      call: (method, ...args) =>
        bridge.request("callClient", { run, client, method: checkText(method, "A method's name") }, args),
      send: (method, ...args) =>
        bridge.tell("notify", { run, clients: [client], method: checkText(method, "A method's name") }, args),
      reject: (info) => refuse(info),
      redirect: (url, info) => refuse(info, checkText(url, "The URL")),
      disconnect,
      limitBandwidth: ({ inBytesPerSecond, outBytesPerSecond }) =>
        bridge.tell("limitBandwidth", {
          run,
          client,
          inBytesPerSecond: rate(inBytesPerSecond),
          outBytesPerSecond: rate(outBytesPerSecond),
        }),
      stats: async () => {
        const { connectedAt, bytesIn, bytesOut, droppedMessages, link } = await bridge.request("clientStats", {
          run,
          client,
        }) as ClientStats;
        return { connectedAt, bytesIn, bytesOut, droppedMessages, ...link && { link } };
      },
    };
  }
}

function rate(bytesPerSecond: number | undefined): number | undefined {
  if (bytesPerSecond === undefined) return undefined;
  if (typeof bytesPerSecond !== "number" || !(bytesPerSecond >= MIN_BYTES_PER_SECOND)) {
    throw new RangeError(`A bandwidth limit must be at least ${MIN_BYTES_PER_SECOND} bytes a second`);
  }
  return bytesPerSecond === Infinity ? 0 : bytesPerSecond;
}

/** Drops an `info` that cannot be encoded, so that the refusal itself still reaches the client. */
function sendable(info: unknown): unknown {
  try {
    encodeAmf3([[info]]);
    return info;
  } catch (error) {
    report("The client is refused without its info", error);
    return undefined;
  }
}
