/**
 * Real sockets on loopback. Every test runs on the tuned path and on the portable one. These are not among the unit
 * tests, because the tuned path reads /proc, which Deno allows only to a program that has every permission.
 */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { setImmediate } from "node:timers/promises";
import { concatBytes } from "../src/base/bytes.ts";
import { Link } from "../src/net/link.ts";
import { bindTcp } from "../src/net/ports.ts";
import { readExactly, type Socket, startingWith, writeAll } from "../src/net/sockets.ts";

/** More than the kernel's buffers at both ends hold, so a write of it comes up short and the next meets `EAGAIN`. */
const FLOOD_BYTES = 24 * 1024 * 1024;

function pattern(lengthBytes: number, seed: number) {
  const bytes = new Uint8Array(lengthBytes);
  for (let at = 0; at < lengthBytes; at++) bytes[at] = seed + at + (at >> 8) + (at >> 16);
  return bytes;
}

async function readToEnd(socket: Socket) {
  const parts = [];
  for (let buffer, count; (count = await socket.read(buffer = new Uint8Array(65_536))) !== null;) {
    parts.push(buffer.subarray(0, count));
  }
  return concatBytes(parts);
}

function assertSameBytes(actual: Uint8Array, expected: Uint8Array) {
  assert.equal(actual.length, expected.length);
  assert.equal(actual.findIndex((byte, at) => byte !== expected[at]), -1);
}

class TestPort {
  port;
  #stack = new DisposableStack();
  #accepted = Promise.withResolvers<{ socket: Socket; remoteIp: string; localIp: string }>();

  constructor(isPortable: boolean, host = "127.0.0.1") {
    this.port = bindTcp(host, 0, false, isPortable);
    this.port.accept((socket, remoteIp, localIp) => {
      assert.equal(socket.direct === undefined, isPortable);
      this.#accepted.resolve({ socket: this.#own(socket), remoteIp, localIp });
    }, (error) => this.#accepted.reject(error));
  }

  accepted() {
    return (this.#accepted = Promise.withResolvers()).promise;
  }

  async pair(hostname = "127.0.0.1") {
    const [accepted, peer] = await Promise.all([this.accepted(), Deno.connect({ hostname, port: this.port.number })]);
    return { ...accepted, peer: this.#own(peer) };
  }

  #own<T extends Socket>(socket: T) {
    return this.#stack.adopt(socket, () => {
      try {
        socket.close();
      } catch {
        // The test has closed it.
      }
    });
  }

  [Symbol.dispose]() {
    this.#stack.dispose();
    this.port.close();
  }
}

/** Leaves a write pending, with the kernel's buffers full. */
async function stall(port: TestPort, socket: Socket, filler: number) {
  const bytes = new Uint8Array(FLOOD_BYTES).fill(filler);
  const outcome = writeAll(socket, bytes).then(() => "written", () => "failed");
  // A round trip on another connection gives the write its turns.
  const other = await port.pair();
  await writeAll(other.peer, Uint8Array.of(1));
  await readExactly(other.socket, 1);
  return { outcome };
}

for (const isPortable of [false, true]) {
  const test = (name: string, fn: (port: TestPort) => Promise<void>) =>
    Deno.test(`${isPortable ? "portable" : "tuned"}: ${name}`, {
      ignore: !isPortable && Deno.build.os !== "linux",
    }, async () => {
      using port = new TestPort(isPortable);
      await fn(port);
    });

  test("a connection knows both of its addresses", async () => {
    using port = new TestPort(isPortable, "127.0.0.1");
    const accepted = port.accepted();
    const peer = connect({ host: "127.0.0.1", port: port.port.number, localAddress: "127.0.0.9" });
    const { remoteIp, localIp } = await accepted;
    peer.destroy();
    assert.deepEqual([remoteIp, localIp], ["127.0.0.9", "127.0.0.1"]);
  });

  test("short writes and a full socket lose nothing, and keep the order", async (port) => {
    const { socket, peer } = await port.pair();
    const link = new Link(socket);
    const parts = [pattern(10, 1), pattern(FLOOD_BYTES, 2), pattern(3, 3), pattern(70_000, 4), pattern(70_000, 5)];
    for (const part of parts) link.outbox.write(part);
    assert.ok(link.outbox.backlogBytes > 0);
    const arriving = readToEnd(peer);
    await link.outbox.drained();
    await socket.closeWrite();
    const expected = concatBytes(parts);
    assertSameBytes(await arriving, expected);
    assert.deepEqual([link.outbox.sentBytes, link.outbox.backlogBytes], [expected.length, 0]);
  });

  test("borrowed and merged bytes that must wait are not mixed with another connection's", async (port) => {
    const pairs = [await port.pair(), await port.pair()].map((pair) => ({ ...pair, link: new Link(pair.socket) }));
    const scratch = new Uint8Array(50_000);
    const rounds = FLOOD_BYTES / scratch.length / 3 | 0;
    for (let round = 0; round < rounds; round++) {
      for (const [at, { link: { outbox } }] of pairs.entries()) {
        const write = () => {
          outbox.write(scratch.fill(at + 1), true);
          scratch.fill(0xdd);
        };
        write();
        outbox.together(() => (write(), write()));
      }
    }
    await Promise.all(pairs.map(async ({ link, socket, peer }, at) => {
      link.outbox.drained().then(() => socket.closeWrite());
      assertSameBytes(await readToEnd(peer), new Uint8Array(3 * rounds * scratch.length).fill(at + 1));
    }));
  });

  test("a reset ends the reads and the waiting writes, and is no failure", async (port) => {
    const accepted = port.accepted();
    const peer = connect({ host: "127.0.0.1", port: port.port.number }).pause();
    await once(peer, "connect");
    const link = new Link((await accepted).socket);
    const reading = link.read(() => {});
    link.outbox.write(new Uint8Array(FLOOD_BYTES));
    peer.resetAndDestroy();
    await Promise.all([reading, link.outbox.drained()]);
    assert.ok(link.outbox.sentBytes < FLOOD_BYTES);
    // This would raise SIGPIPE if it were allowed to.
    link.outbox.write(Uint8Array.of(1));
    assert.equal(link.failure, undefined);
  });

  test("a write that is pending when its socket closes never reaches the next owner of the descriptor", async (port) => {
    const old = await port.pair();
    const { outcome } = await stall(port, old.socket, 0xaa);
    // It has connected already, so that its socket is the next descriptor to be made.
    const accepted = port.accepted();
    const connecting = Deno.connect({ hostname: "127.0.0.1", port: port.port.number });
    old.socket.close();
    const { socket } = await accepted;
    using peer = await connecting;
    if (!isPortable) assert.equal(socket.fd, old.socket.fd);
    // Making room in the old connection is what would wake its write.
    const drained = readToEnd(old.peer).catch(() => {});
    assert.equal(await outcome, "failed");
    await drained;
    assert.equal(old.socket.direct?.writeNow(Uint8Array.of(0xaa)) ?? 0, 0);
    await assert.rejects(async () => await old.socket.write(Uint8Array.of(0xaa)));
    if (!isPortable) await old.socket.closeWrite().then(() => old.socket.close());
    await writeAll(socket, Uint8Array.of(1, 2, 3));
    await socket.closeWrite();
    assert.deepEqual([...await readToEnd(peer)], [1, 2, 3]);
  });

  test("all that a peer sends before it hangs up is read, after a byte that was put back", async (port) => {
    const { socket, peer } = await port.pair();
    const sent = pattern(3_000_000, 7);
    const sending = writeAll(peer, sent).then(() => peer.closeWrite());
    const link = new Link(startingWith(await readExactly(socket, 1), socket));
    const parts: Uint8Array[] = [];
    await link.read((bytes) => {
      parts.push(bytes.slice());
      link.gatherMs = [0, 4, 10][parts.length % 3];
    });
    await sending;
    assertSameBytes(concatBytes(parts), sent);
    // The other direction is still open.
    link.outbox.write(Uint8Array.of(9));
    assert.deepEqual([...await readExactly(peer, 1)], [9]);
  });

  test("a receiver that is busy is given nothing more until it is done", async (port) => {
    const [slow, other] = [await port.pair(), await port.pair()];
    const [first, free] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const received: number[] = [];
    const reading = new Link(slow.socket).read((bytes) => {
      received.push(...bytes);
      first.resolve();
      return free.promise;
    });
    await writeAll(slow.peer, Uint8Array.of(1));
    await first.promise;
    await writeAll(slow.peer, Uint8Array.of(2)).then(() => slow.peer.closeWrite());
    await writeAll(other.peer, Uint8Array.of(3)).then(() => readExactly(other.socket, 1));
    assert.deepEqual(received, [1]);
    free.resolve();
    await reading;
    assert.deepEqual(received, [1, 2]);
  });

  test("a limit on reading holds from the next read on, and lifting it ends the wait", async (port) => {
    const { socket, peer } = await port.pair();
    const link = new Link(socket);
    const first = Promise.withResolvers<number>();
    let receivedBytes = 0;
    const reading = link.read((bytes) => first.resolve(receivedBytes += bytes.length));
    link.limitReading(1);
    await writeAll(peer, new Uint8Array(30_000)).then(() => peer.closeWrite());
    assert.equal(await first.promise, 2048);
    await setImmediate();
    assert.equal(receivedBytes, 2048);
    link.limitReading(Infinity);
    await reading;
    assert.equal(receivedBytes, 30_000);
    assert.ok(link.receivedAtMs <= performance.now());
  });

  test("a receiver that throws costs only its own connection", async (port) => {
    const [bad, good] = [await port.pair(), await port.pair()];
    const [badLink, goodLink] = [new Link(bad.socket), new Link(good.socket)];
    const readings = [
      badLink.read(() => assert.fail("Unreadable")),
      goodLink.read((bytes) => goodLink.outbox.write(bytes, true)),
    ];
    await Promise.all([writeAll(bad.peer, Uint8Array.of(1)), writeAll(good.peer, Uint8Array.of(2))]);
    assert.deepEqual([...await readExactly(good.peer, 1)], [2]);
    assert.equal((await readToEnd(bad.peer)).length, 0);
    goodLink.cut();
    await Promise.all(readings);
    assert.deepEqual([badLink.failure?.message, goodLink.failure], ["Unreadable", undefined]);
  });

  test("a receiver may close another socket that is ready in the same turn", async (port) => {
    const pairs = [await port.pair(), await port.pair()];
    const links = pairs.map(({ socket }) => new Link(socket));
    await Promise.all(pairs.map(({ peer }) => writeAll(peer, Uint8Array.of(1))));
    await Promise.all(links.map((link) => link.read(() => links.forEach((each) => each.cut()))));
    assert.deepEqual(links.map(({ failure }) => failure), [undefined, undefined]);
  });
}

Deno.test("tuned: sockets that are always ready do not starve the runtime's own", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  using tuned = new TestPort(false);
  using portable = new TestPort(true);
  const quiet = await portable.pair();
  const busy = [await tuned.pair(), await tuned.pair()];
  const started = Promise.withResolvers<void>();
  let turns = 0;
  for (const { peer } of busy) await writeAll(peer, new Uint8Array(1000));
  for (const { socket } of busy) {
    // A byte at a time, and slowly, so that every turn is long and leaves more to read.
    socket.direct.mostReadBytes = 1;
    socket.direct.readEach(() => {
      for (const untilMs = performance.now() + 2; performance.now() < untilMs;);
      if ((turns += 0.5) === 3) started.resolve();
    });
  }
  const arriving = readExactly(quiet.socket, 1);
  await started.promise;
  await writeAll(quiet.peer, Uint8Array.of(1));
  await arriving;
  assert.ok(turns < 15, `The runtime's socket waited for ${turns} turns`);
});

Deno.test("tuned: bytes that a receiver wrongly keeps are wiped", { ignore: Deno.build.os !== "linux" }, async () => {
  using port = new TestPort(false);
  const { socket, peer } = await port.pair();
  await writeAll(peer, Uint8Array.of(1, 2)).then(() => peer.closeWrite());
  let kept = new Uint8Array();
  await new Link(socket).read((bytes) => void (kept = bytes));
  assert.deepEqual([...kept], [0xdd, 0xdd]);
});
