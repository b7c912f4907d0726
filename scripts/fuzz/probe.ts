import { commandMessage, decodeCommand, notice } from "../../src/protocols/rtmp/wire/command.ts";
import { clientHandshake } from "../../src/protocols/rtmp/wire/handshake/handshake.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../src/protocols/rtmp/wire/protocol.ts";
import { decodeSharedObject } from "../../src/protocols/rtmp/wire/shared_object.ts";

/** Above any that an input uses. */
const FIRST_TRANSACTION = 2 ** 40;

/** A client that sends what it is given. Whatever it sends, the chunks and commands that come back must be well formed. */
export class Probe implements AsyncDisposable {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #protocol: RtmpProtocol;
  readonly #reading: Promise<void>;
  readonly #opened = Promise.withResolvers<void>();
  #answered = Promise.withResolvers<void>();
  #transactionId = FIRST_TRANSACTION;

  private constructor(socket: Deno.TcpConn) {
    socket.setNoDelay(true);
    const writer = socket.writable.getWriter();
    this.#reader = socket.readable.getReader();
    this.#protocol = new RtmpProtocol(clientHandshake(), {
      // The server is free to hang up at any time.
      write: (bytes) => void writer.write(bytes.slice()).catch(() => {}),
      message: (message) => this.#take(message),
    });
    this.#reading = this.#read();
  }

  static async open(port: number): Promise<Probe> {
    const probe = new Probe(await Deno.connect({ hostname: "127.0.0.1", port }));
    await Promise.race([probe.#opened.promise, probe.#reading]);
    return probe;
  }

  send(...messages: Message[]): void {
    this.#protocol.send(...messages);
  }

  /** Resolves once the server has answered a call that follows all else, or has hung up. */
  settled(): Promise<void> {
    this.#answered = Promise.withResolvers();
    this.send(commandMessage(0, { ...notice("_checkbw"), transactionId: ++this.#transactionId }));
    return Promise.race([this.#answered.promise, this.#reading]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#reader.cancel().catch(() => {});
    await this.#reading;
  }

  async #read(): Promise<void> {
    for (let bytes; (bytes = (await this.#reader.read().catch(() => undefined))?.value);) {
      this.#protocol.receive(bytes);
      if (this.#protocol.isOpen) this.#opened.resolve();
    }
  }

  /** Media and data are another client's bytes, and may be anything. */
  #take(message: Message): void {
    const { type } = message;
    if (type === MessageType.sharedObject || type === MessageType.sharedObjectAmf3) decodeSharedObject(message);
    const isCommand = type === MessageType.command || type === MessageType.commandAmf3;
    if (isCommand && decodeCommand(message).transactionId === this.#transactionId) this.#answered.resolve();
  }
}
