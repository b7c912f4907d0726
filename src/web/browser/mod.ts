/** The entry point of `/afterglow.js`. Nothing that it imports may need Deno or Node. */

import type * as Api from "./afterglow.d.ts";
import { BrowserConnection } from "./connection.ts";

export { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";

export const connect: typeof Api.connect = async (address, options = {}) => {
  const url = new URL(address, import.meta.url);
  if (!/^(http|ws)s?:$/.test(url.protocol) || url.pathname === "/") {
    throw new TypeError("The URL should look like ws://host:8080/application: a page connects to the HTTP port");
  }
  url.protocol = url.protocol.replace("http", "ws");
  options.signal?.throwIfAborted();
  return await BrowserConnection.open(url, options);
};
