import type { Router } from "../../../../core/clients/router.ts";
import type { Exchange } from "../../../../net/http/exchange.ts";
import { isForwarded } from "../../../../net/http/message.ts";
import { Inbox } from "../../../../net/inbox.ts";
import type { Socket } from "../../../../net/link.ts";
import { originOf } from "../../../common/http_viewer.ts";
import { RtmpSession } from "../session.ts";

const MAX_UNREAD_BYTES = 128 * 1024;
/** A message counts as sent only when all of it is, so a slow client must not be given a long one. */
const MAX_MESSAGE_BYTES = 128 * 1024;

/**
 * RTMP over WebSocket: the bytes of an ordinary connection, including the handshake, split into binary messages
 * anywhere.
 */
export async function serveRtmp(exchange: Exchange, router: Router): Promise<void> {
  const inbox = new Inbox();
  exchange.upgrade((bytes) => {
    inbox.push(bytes);
    return inbox.sizeBytes < MAX_UNREAD_BYTES ? undefined : inbox.emptied();
  });
  exchange.signal.addEventListener("abort", () => inbox.end());
  const socket: Socket = {
    read: inbox.read,
    async write(bytes) {
      const message = bytes.subarray(0, MAX_MESSAGE_BYTES);
      exchange.write(message);
      await exchange.outbox.drained();
      return message.length;
    },
    closeWrite: () => Promise.resolve(exchange.end()),
    close: () => inbox.end(),
  };
  const protocol = exchange.socketInfo.protocol.replace("http", "ws");
  const socketInfo = {
    ...exchange.socketInfo,
    protocol,
    origin: exchange.header("origin"),
    isForwarded: isForwarded(exchange.request),
  };
  exchange.inner = new RtmpSession(socket, { ...socketInfo, serverUrl: originOf(exchange, protocol) }, router);
  await exchange.inner.run();
  exchange.inner = undefined;
}
