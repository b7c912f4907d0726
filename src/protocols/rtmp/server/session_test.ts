import assert from "node:assert/strict";
import { Link, STUCK_MS } from "../../../net/link.ts";
import { MAX_OUTBOX_BYTES, Outbox } from "../../../net/outbox.ts";
import { CONNECT_TIMEOUT_MS, RtmpSession } from "./session.ts";

/** A peer that neither sends nor reads. */
function deadSocket() {
  const closed = Promise.withResolvers<null>();
  const socket = {
    isClosed: false,
    read: () => closed.promise,
    write: () => new Promise<number>(() => {}),
    closeWrite: () => Promise.resolve(),
    close() {
      socket.isClosed = true;
      closed.resolve(null);
    },
  };
  return socket;
}

Deno.test("a peer that does not connect is closed at the deadline", async () => {
  const socket = deadSocket();
  const session = new RtmpSession(
    socket,
    { ip: "127.0.0.1", localIp: "127.0.0.1", protocol: "rtmp" },
    undefined as never,
  );
  const running = session.run();
  session.check(performance.now());
  assert.ok(!socket.isClosed);
  session.check(performance.now() + CONNECT_TIMEOUT_MS + 1);
  await running;
  assert.ok(socket.isClosed);
});

Deno.test("a peer that stays stuck is closed, and one with nothing to read is not", () => {
  const link = new Link(deadSocket());
  link.check(1e9);
  link.outbox.write(new Uint8Array(1));
  link.check(1e9 + STUCK_MS);
  assert.equal(link.failure, undefined);
  link.check(1e9 + STUCK_MS + 1);
  assert.match(String(link.failure), /has read nothing for 30 s/);
});

Deno.test("a peer that lets replies pile up is closed", async () => {
  const link = new Link(deadSocket());
  const megabyte = new Uint8Array(2 ** 20);
  for (let sizeBytes = 0; sizeBytes <= MAX_OUTBOX_BYTES; sizeBytes += megabyte.length) link.outbox.write(megabyte);
  await link.read(() => {});
  assert.match(String(link.failure), /unread/);
});

Deno.test("Outbox keeps order through short writes, and changes no buffer", async () => {
  const written: number[] = [];
  const outbox = new Outbox({
    write: (bytes) => Promise.resolve(bytes.subarray(0, 2).reduce((count, byte) => (written.push(byte), count + 1), 0)),
  }, assert.fail);
  const shared = Uint8Array.of(1, 2, 3);
  for (const bytes of [shared, Uint8Array.of(4), shared]) outbox.write(bytes);
  await outbox.drained();
  assert.deepEqual([written, outbox.sentBytes, outbox.backlogBytes], [[1, 2, 3, 4, 1, 2, 3], 7, 0]);
});
