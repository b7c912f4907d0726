/** Calls another SRT server, for `pushTo` and `pullFrom`. */

import { sleep } from "../../base/timers.ts";
import { publishedOnDemand, type RelayAttempt, type Remote } from "../../core/jobs/connector.ts";
import type { LiveStream, Publication } from "../../core/live/live_stream.ts";
import { keepOutOfLogs } from "../../log/secrets.ts";
import { bindUdpFor } from "../../net/udp/bind_udp.ts";
import type { UdpAddress, UdpSocket } from "../../net/udp/udp_socket.ts";
import { SrtLink } from "./link.ts";
import { receiveInto, TsSender } from "./media.ts";
import { parseSrtUrl, type SrtUrl } from "./srt_url.ts";
import { decodeHandshake } from "./wire/handshake.ts";
import { CallerHandshake } from "./wire/negotiation.ts";
import { ControlType, decodePacket } from "./wire/packet.ts";

const REPEAT_MS = 250;
/** An Afterglow server answers only when its gates have, so this is longer than libsrt's 3 s. */
const CONNECT_TIMEOUT_MS = 10_000;

/** The `Connector` for `srt://` URLs. */
export function srtRemote(text: string): Remote {
  const url = parseSrtUrl(text);
  const { origin, hostname, port, passphrase } = url;
  if (passphrase !== undefined) keepOutOfLogs(passphrase);
  return {
    id: JSON.stringify(url),
    origin,
    hostname,
    port,
    push: (stream, attempt) => withLink(url, attempt, (link) => push(link, stream, attempt.signal)),
    pull: (claim, attempt) => withLink(url, attempt, (link) => pull(link, claim, attempt.signal)),
  };
}

async function push(link: SrtLink, stream: LiveStream, signal: AbortSignal): Promise<Error | undefined> {
  const sender = new TsSender(link, stream.notices.add, false);
  const subscriber = {
    get backlogBytes() {
      return sender.backlogBytes;
    },
    send: sender.send.bind(sender),
    dropped: sender.dropped.bind(sender),
    failed: (error: Error) => link.close(error),
  };
  stream.subscribe(subscriber);
  using _ = onAbort(signal, () => {
    stream.unsubscribe(subscriber);
    sender.flush();
    // When the broadcast has ended, its last frames are still on their way. A job that is stopped does not wait for them.
    if (stream.isOnAir) link.close();
    else link.end();
  });
  return await link.closed.finally(() => stream.unsubscribe(subscriber));
}

async function pull(link: SrtLink, claim: () => Publication, signal: AbortSignal): Promise<Error | undefined> {
  using _ = onAbort(signal, () => link.close());
  return await receiveInto(link, publishedOnDemand(claim));
}

/** Connects, and does the work, which lasts until the link has closed. */
async function withLink(
  url: SrtUrl,
  attempt: RelayAttempt,
  work: (link: SrtLink) => Promise<Error | undefined>,
): Promise<void> {
  const { lookup } = await import("node:dns/promises");
  const addresses = await lookup(url.hostname, { all: true });
  // UDP cannot tell quickly that nobody listens, so there is one try, with the family that more servers listen on.
  const { address: ip } = addresses.find(({ family }) => family === 4) ?? addresses[0];
  const socket = await bindUdpFor(ip, 0);
  try {
    const link = await call(socket, { ip, port: url.port }, url, attempt.signal);
    attempt.meter(link);
    attempt.started();
    const error = await work(link);
    if (!attempt.signal.aborted) throw error ?? new Error("The server has closed the connection");
  } finally {
    socket.close();
  }
}

async function call(socket: UdpSocket, address: UdpAddress, url: SrtUrl, signal: AbortSignal): Promise<SrtLink> {
  const handshake = new CallerHandshake(url);
  const startMs = performance.now();
  const answered = new AbortController();
  const send = () => socket.send(handshake.request(Math.floor(1000 * (performance.now() - startMs))), address);
  let link: SrtLink | undefined;
  let failure: unknown = new Error("The server does not answer");
  socket.receive((datagram, from) => {
    const packet = decodePacket(datagram);
    if (packet?.socketId !== handshake.socketId || from.ip !== address.ip || from.port !== address.port) return;
    if (packet.kind === "data" || packet.type !== ControlType.handshake) {
      return link?.receive(packet, datagram.length, from);
    }
    const answer = answered.signal.aborted ? undefined : decodeHandshake(packet.payload);
    try {
      const outcome = answer && handshake.receive(answer);
      if (outcome === undefined) return;
      if (outcome === "next") return send();
      link = new SrtLink(outcome, socket, address, startMs);
    } catch (error) {
      failure = error;
    }
    answered.abort();
  });
  const over = AbortSignal.any([signal, answered.signal]);
  while (!over.aborted && performance.now() - startMs < CONNECT_TIMEOUT_MS) {
    send();
    await sleep(REPEAT_MS, over);
  }
  answered.abort();
  if (link === undefined) throw failure;
  return link;
}

/** Calls `act` when the signal aborts, or at once if it has. Disposing of the result calls that off. */
function onAbort(signal: AbortSignal, act: () => void): Disposable {
  if (signal.aborted) act();
  else signal.addEventListener("abort", act);
  return { [Symbol.dispose]: () => signal.removeEventListener("abort", act) };
}
