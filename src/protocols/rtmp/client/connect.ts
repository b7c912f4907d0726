import type { Connection, ConnectOptions } from "./connection.ts";
import { runnerOf } from "./incoming_calls.ts";
import { RtmpClient } from "./rtmp_client.ts";
import { parseRtmpUrl } from "./rtmp_url.ts";

/**
 * Connects to an application of an RTMP server, to call its methods. It rejects if the server refuses, with an error
 * whose `code` and `info` are those of the server's status.
 *
 * ```ts
 * await using connection = await connect("rtmp://localhost/HelloWorld");
 * console.log(await connection.call("serverHelloMsg", "World"));
 * ```
 */
export async function connect(url: string, options: ConnectOptions = {}): Promise<Connection> {
  const client = await RtmpClient.connect(parseRtmpUrl(url), {
    args: options.args,
    onCall: runnerOf(options.methods),
  });
  return {
    call: (method, ...args) => client.call(method, ...args),
    close: () => client.close(),
    closed: client.closed.then(() => {}),
    [Symbol.asyncDispose]: () => client.close(),
  };
}
