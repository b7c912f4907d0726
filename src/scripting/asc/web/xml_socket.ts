import { encodeUtf8 } from "../../../base/bytes.ts";
import { systemReason } from "../../../config/text_file.ts";
import type { Environment } from "../runtime/environment.ts";
import { defineHidden, type ScriptObject } from "../runtime/realm.ts";
import { FragmentSplitter, ZeroSplitter } from "../xml/splitters.ts";

const MAX_UNSENT_BYTES = 4 * 1024 * 1024;
/** The limit is shared by all the instances of an application. */
const MAX_SOCKETS = 500;
const CONNECT_TIMEOUT_MS = 20_000;
const READ_BYTES = 16 * 1024;

let sockets = 0;

/** One attempt to connect, and the conversation that follows. */
interface Link {
  readonly closing: AbortController;
  readonly opened: PromiseWithResolvers<Deno.TcpConn | undefined>;
  writing: Promise<unknown>;
  unsentBytes: number;
}

class XmlSocket {
  maxUnprocessedChars: number;
  readonly #environment: Environment;
  readonly #isStream: boolean;
  #link: Link | undefined;

  constructor(environment: Environment, readonly self: ScriptObject, isStream: boolean) {
    this.#environment = environment;
    this.#isStream = isStream;
    this.maxUnprocessedChars = environment.settings.maxUnprocessedChars;
  }

  connect(hostname: string, port: number): boolean {
    if (!Number.isInteger(port) || port < 1 || port > 0xffff) return false;
    this.close();
    const opened = Promise.withResolvers<Deno.TcpConn | undefined>();
    this.#converse(this.#link = { closing: new AbortController(), opened, writing: opened.promise, unsentBytes: 0 }, {
      hostname,
      port,
    });
    return true;
  }

  send(text: string): boolean {
    const link = this.#link;
    if (link === undefined) return false;
    const bytes = encodeUtf8(this.#isStream ? text : `${text}\0`);
    if (link.unsentBytes + bytes.length > MAX_UNSENT_BYTES) {
      this.#environment.warn(
        `An XMLSocket may have at most ${MAX_UNSENT_BYTES} bytes waiting, so a message is not sent`,
      );
      return false;
    }
    link.unsentBytes += bytes.length;
    link.writing = link.writing.then(async () => {
      const socket = await link.opened.promise;
      for (let at = 0; socket !== undefined && at < bytes.length;) at += await socket.write(bytes.subarray(at));
      link.unsentBytes -= bytes.length;
    }).catch(() => {});
    return true;
  }

  /** What has been sent goes out first. */
  close(): void {
    const link = this.#link;
    this.#link = undefined;
    link?.writing.then(() => link.closing.abort());
  }

  async #converse(link: Link, address: { hostname: string; port: number }): Promise<void> {
    const environment = this.#environment;
    const signal = AbortSignal.any([environment.stopped, link.closing.signal]);
    const timer = setTimeout(() => link.closing.abort(new Error("there was no answer")), CONNECT_TIMEOUT_MS);
    let socket: Deno.TcpConn | undefined;
    try {
      if (++sockets > MAX_SOCKETS) throw new Error(`${MAX_SOCKETS} sockets are open, which is the limit`);
      socket = await Deno.connect({ ...address, signal });
      clearTimeout(timer);
      socket.setNoDelay(true);
      signal.addEventListener("abort", () => socket!.close());
      link.opened.resolve(socket);
      if (this.#link === link) environment.emit(this.self, "onConnect", true);
      await this.#read(link, socket);
    } catch (error) {
      const cause = error instanceof Deno.errors.NotCapable ? error.message : systemReason(error);
      if (this.#link === link) {
        environment.log("warning", `The XMLSocket to ${address.hostname}:${address.port} failed: ${cause}`);
      }
    }
    sockets--;
    clearTimeout(timer);
    link.opened.resolve(undefined);
    link.closing.abort();
    if (this.#link !== link) return;
    this.#link = undefined;
    if (socket === undefined) environment.later(() => environment.emit(this.self, "onConnect", false));
    else environment.emit(this.self, "onClose");
  }

  async #read(link: Link, socket: Deno.TcpConn): Promise<void> {
    const splitter = this.#isStream ? new FragmentSplitter() : new ZeroSplitter();
    const [buffer, decoder] = [new Uint8Array(READ_BYTES), new TextDecoder()];
    for (let readBytes; !splitter.isOver && (readBytes = await socket.read(buffer)) !== null;) {
      for (const message of splitter.push(decoder.decode(buffer.subarray(0, readBytes), { stream: true }))) {
        if (this.#link === link) this.#environment.emit(this.self, "onData", message);
      }
      if (splitter.heldChars > this.maxUnprocessedChars) {
        throw new Error(`more than ${this.maxUnprocessedChars} characters came without an end`);
      }
    }
  }
}

/** Defines `XMLSocket`, and `XMLStreams`, which is what `new XMLSocket("stream")` makes. */
export function installXmlSocket(environment: Environment): void {
  const { realm, settings, values } = environment;
  const sockets = environment.defineClass<XmlSocket>("XMLSocket", {
    create: (self, kind) => new XmlSocket(environment, self, kind === "stream"),
    methods: {
      connect: (socket, host, port) => socket.connect(String(host ?? "localhost"), Number(port)),
      send: (socket, message) => socket.send(String(message)),
      close: (socket) => socket.close(),
      onData: ({ self }, text) => void environment.emit(self, "onXML", values.xml?.parse(String(text))),
    },
    properties: {
      maxUnprocessedChars: {
        get: (socket) => socket.maxUnprocessedChars,
        set(socket, chars) {
          if (Number(chars) > 0) socket.maxUnprocessedChars = Math.min(Number(chars), settings.maxUnprocessedChars);
        },
      },
    },
  });
  const streams = realm.native("XMLStreams", (self) => Reflect.apply(sockets.statics, self, ["stream"]));
  Object.setPrototypeOf(streams.prototype, sockets.prototype);
  defineHidden(realm.global, "XMLStreams", streams);
}
