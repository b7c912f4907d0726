import { withDeadline } from "../../base/timers.ts";
import type { Socket } from "../../net/link.ts";
import { RtspConnection } from "./connection.ts";
import { type Credentials, type Login, loginFor } from "./wire/login.ts";
import { encodeMessage, type RtspHeaders, type RtspMessage } from "./wire/message.ts";

const ANSWER_TIMEOUT_MS = 15_000;

export interface RtspResponse extends RtspMessage {
  readonly status: number;
}

/** Sends requests, one at a time, and logs in when it is asked to. */
export class RtspClient {
  readonly connection: RtspConnection;
  /** Resolves to the reason when the connection has ended. */
  readonly closed: Promise<Error>;
  /** The `Session` header that the server has given, with its timeout. */
  session: string | undefined;
  readonly #credentials: Credentials | undefined;
  #login: Login | undefined;
  #sequence = 0;
  #isClosed = false;
  #waiting: PromiseWithResolvers<RtspResponse> | undefined;

  constructor(socket: Socket, credentials: Credentials | undefined) {
    this.connection = new RtspConnection(socket);
    this.#credentials = credentials;
    this.closed = this.connection.run((message) => this.#receive(message)).then(() => {
      const error = this.connection.link.failure ?? new Error("The server has closed the connection");
      this.#waiting?.reject(error);
      this.#isClosed = true;
      return error;
    });
  }

  /** Resolves to any answer but a demand for a password that we can meet. */
  async request(method: string, url: string, headers: RtspHeaders = {}): Promise<RtspResponse> {
    for (let isRepeat = false;; isRepeat = true) {
      if (this.#isClosed) throw await this.closed;
      const waiting = this.#waiting = Promise.withResolvers();
      this.tell(method, url, headers);
      const response = await withDeadline(
        waiting.promise,
        ANSWER_TIMEOUT_MS,
        () => new Error(`The server does not answer ${method}`),
      )
        .finally(() => this.#waiting = undefined);
      if (response.status === 200) this.session = response.headers.get("session") ?? this.session;
      if (response.status !== 401 || isRepeat || this.#credentials === undefined) return response;
    }
  }

  /** Sends a request without waiting for its answer. */
  tell(method: string, url: string, headers: RtspHeaders = {}): void {
    this.connection.link.outbox.write(encodeMessage(`${method} ${url} RTSP/1.0`, {
      "CSeq": ++this.#sequence,
      "User-Agent": "Afterglow",
      "Authorization": this.#login?.(method, url),
      "Session": this.session?.split(";")[0].trim(),
      ...headers,
    }));
  }

  /** Some cameras give a wrong `CSeq` or none, so answers are matched by their order. */
  #receive(message: RtspMessage): void {
    const { words: [first, status], headers } = message;
    if (!first.startsWith("RTSP/")) {
      // A server may send requests too, to see whether we are still there.
      const answer = first === "OPTIONS" || first === "GET_PARAMETER" ? "200 OK" : "501 Not Implemented";
      return this.connection.link.outbox.write(encodeMessage(`RTSP/1.0 ${answer}`, { CSeq: headers.get("cseq") }));
    }
    // The nonce may also be renewed in the answer to a keep-alive.
    if (status === "401" && this.#credentials !== undefined) {
      this.#login = loginFor(headers.get("www-authenticate") ?? "", this.#credentials, crypto.randomUUID().slice(0, 8));
    }
    this.#waiting?.resolve({ ...message, status: parseInt(status) });
  }
}
