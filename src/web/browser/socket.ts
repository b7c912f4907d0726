import { UserControl, userControlMessage } from "../../protocols/rtmp/wire/control.ts";
import { clientHandshake } from "../../protocols/rtmp/wire/handshake/handshake.ts";
import type { Message } from "../../protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../protocols/rtmp/wire/protocol.ts";

export interface SocketListener {
  /** The handshake is over. */
  opened(): void;
  message(message: Message): void;
  /** Called once, and last. */
  ended(reason: string): void;
}

const CHUNK_BYTES = 4096;
const CHECK_EVERY_MS = 5000;
const MAX_SILENCE_MS = 30_000;
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;

/** RTMP's messages over a WebSocket, which notices when the server has vanished. */
export class RtmpSocket {
  readonly #listener: SocketListener;
  readonly #socket: WebSocket;
  readonly #timer: ReturnType<typeof setInterval>;
  #protocol: RtmpProtocol | undefined;
  /** Counted in checks and not by the clock, since a hidden tab's timers may be a minute late. */
  #silentChecks = 0;
  #isOver = false;

  constructor(url: string, listener: SocketListener) {
    this.#listener = listener;
    this.#socket = new WebSocket(url);
    this.#timer = setInterval(() => this.#check(), CHECK_EVERY_MS);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onopen = () => {
      this.#protocol = new RtmpProtocol(clientHandshake(), {
        write: (bytes) => this.#write(bytes),
        message: (message) => this.#isOver || listener.message(message),
      });
    };
    this.#socket.onmessage = ({ data }) => this.#receive(this.#protocol!, new Uint8Array(data));
    this.#socket.onclose = () =>
      this.end(this.#protocol === undefined ? `Cannot reach ${url}.` : "The connection was lost.");
  }

  send(message: Message): void {
    this.#protocol?.send(message);
  }

  end(reason: string): void {
    if (this.#isOver) return;
    this.#isOver = true;
    clearInterval(this.#timer);
    this.#socket.close();
    this.#listener.ended(reason);
  }

  #write(bytes: Uint8Array): void {
    if (this.#isOver) return;
    if (this.#socket.bufferedAmount <= MAX_BACKLOG_BYTES) this.#socket.send(bytes as Uint8Array<ArrayBuffer>);
    else this.end(`More than ${MAX_BACKLOG_BYTES} bytes wait to be sent.`);
  }

  #receive(protocol: RtmpProtocol, bytes: Uint8Array): void {
    this.#silentChecks = 0;
    const wasOpen = protocol.isOpen;
    try {
      protocol.receive(bytes);
    } catch (error) {
      return this.end(`${(error as Error).message}.`);
    }
    if (wasOpen || !protocol.isOpen) return;
    protocol.setChunkSize(CHUNK_BYTES);
    this.#listener.opened();
  }

  #check(): void {
    if (this.#silentChecks++ * CHECK_EVERY_MS >= MAX_SILENCE_MS) {
      this.end(`The server has been silent for ${MAX_SILENCE_MS / 1000} s.`);
    } else if (this.#silentChecks > 2 && this.#protocol?.isOpen) {
      this.send(userControlMessage(UserControl.pingRequest, 0));
    }
  }
}
