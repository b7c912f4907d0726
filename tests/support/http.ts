import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import type { TestServer } from "./server.ts";
import { Events } from "./waiting.ts";

export const httpUrl = (server: TestServer, path: string, scheme = "http") =>
  `${scheme}://127.0.0.1:${server.httpPort}/${path}`;

/** Reads all of a response, so that none is left open. */
export async function get(url: string | URL, headers: Record<string, string> = {}, method = "GET") {
  const response = await fetch(url, { headers, method, redirect: "manual" });
  const bytes = await response.bytes();
  return { status: response.status, headers: response.headers, bytes, text: new TextDecoder().decode(bytes) };
}

export async function getOk(url: string | URL, headers?: Record<string, string>) {
  const response = await get(url, headers);
  assert.equal(response.status, 200, `${url}: ${response.text.slice(0, 200)}`);
  return response;
}

/** All that a WebSocket is sent, once the server has closed it in good order. */
export function socketBytes(url: string): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  return new Promise((resolve, reject) =>
    Object.assign(new WebSocket(url), {
      binaryType: "arraybuffer",
      onmessage: ({ data }: MessageEvent) => parts.push(new Uint8Array(data)),
      onclose: ({ code }: CloseEvent) =>
        code === 1000 ? resolve(concatBytes(parts)) : reject(new Error(`Code ${code}`)),
    })
  );
}

/** Sends text as it is, and gives what comes back before the server hangs up. */
export async function rawHttp(server: TestServer, text: string): Promise<string> {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: server.httpPort });
  await socket.write(new TextEncoder().encode(text));
  return await new Response(socket.readable).text();
}

/** A TCP port that passes each connection through a WebSocket, so that ordinary RTMP clients can use one. */
export class SocketBridge {
  #listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  #closings = new Events<number>(() => "");
  #count = 0;
  #accepting: Promise<void>;

  constructor(url: string, headers: Record<string, string> = {}) {
    this.#accepting = (async () => {
      for await (const socket of this.#listener) this.#carry(socket, new WebSocket(url, { headers }));
    })();
  }

  get port() {
    return this.#listener.addr.port;
  }

  url(path: string) {
    return `rtmp://127.0.0.1:${this.port}/${path}`;
  }

  async [Symbol.asyncDispose]() {
    this.#listener.close();
    await this.#accepting;
    while (this.#count-- > 0) await this.#closings.take(() => true, "a bridged connection's end");
  }

  #carry(tcp: Deno.Conn, web: WebSocket) {
    this.#count++;
    const writer = tcp.writable.getWriter();
    web.binaryType = "arraybuffer";
    web.onmessage = ({ data }) => writer.write(new Uint8Array(data)).catch(() => {});
    web.onclose = ({ code }) => writer.close().catch(() => {}).then(() => this.#closings.add(code));
    web.onopen = () =>
      tcp.readable.pipeTo(new WritableStream({ write: (bytes) => web.send(bytes) })).catch(() => {})
        .then(() => web.close());
  }
}
