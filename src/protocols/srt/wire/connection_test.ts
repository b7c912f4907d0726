import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Random } from "../../../../scripts/fuzz/random.ts";
import { SrtConnection, TICK_MS } from "./connection.ts";
import { decodeHandshake, Rejection } from "./handshake.ts";
import { CallerHandshake, considerConclusion, Cookies, encodeRejection } from "./negotiation.ts";
import { decodeLossList, decodePacket, encodeLossList, encodePacket, PAYLOAD_BYTES, SEQUENCE_MASK } from "./packet.ts";

const SEEDED = { seed: 1, numRuns: 200 };
const PASSPHRASE = "correct horse";
const handshakeIn = (datagram) => decodeHandshake(decodePacket(datagram).payload);

/** Gives the agreements of the caller and the listener. Throws the caller's error. */
function shakeHands(callerOptions = {}, listenerOptions = {}) {
  const caller = new CallerHandshake({
    latencyMs: 120,
    passphrase: undefined,
    streamId: "a/b",
    keyBytes: 16,
    ...callerOptions,
  });
  caller.receive(handshakeIn(new Cookies().answer(handshakeIn(caller.request(0)), "here", 0)));
  const conclusion = handshakeIn(caller.request(0));
  const outcome = considerConclusion(conclusion, { latencyMs: 120, passphrase: undefined, ...listenerOptions }, 7);
  const answer = typeof outcome === "number" ? encodeRejection(conclusion, outcome) : outcome.acceptance;
  return [caller.receive(handshakeIn(answer)), outcome.agreement];
}

/** Sends a numbered packet every 5 ms, which is 2.1 Mb/s, through a network that is simulated millisecond by millisecond. */
function simulate(
  {
    seconds = 20,
    latencyMs = 600,
    isLost = (_random, _nowMs) => false,
    passphrase,
    keySchedule,
    initialSequence,
    clockRate = 1,
    startMs = 0,
  },
) {
  const random = new Random(1, 1);
  const agreements = shakeHands({ latencyMs, passphrase }, { passphrase }).map((one) => ({
    ...one,
    ...initialSequence && { initialSequence },
  }));
  const underWay = new Map();
  const [delivered, keyIndexes] = [[], []];
  let nowMs = 0;
  const clockOf = (side) => side === 0 ? nowMs * clockRate : nowMs;
  const sides = agreements.map((agreement, side) =>
    new SrtConnection(
      agreement,
      {
        send(datagram) {
          const { kind, keyIndex, isRetransmitted } = decodePacket(datagram);
          if (kind === "data" && !isRetransmitted && keyIndex !== keyIndexes.at(-1)) keyIndexes.push(keyIndex);
          const atMs = nowMs + 50 + random.below(12);
          if (!isLost(random, nowMs)) underWay.set(atMs, [...underWay.get(atMs) ?? [], [1 - side, datagram]]);
        },
        deliver(payload, followsLoss) {
          const number = new DataView(payload.buffer, payload.byteOffset).getUint32(0);
          delivered.push({ number, delayMs: nowMs - 5 * number, followsLoss });
        },
        closed: (why) => assert.fail(why),
      },
      startMs,
      0,
      keySchedule,
    )
  );
  const count = seconds * 200;
  for (; nowMs < 1000 * seconds + 3 * latencyMs; nowMs++) {
    if (nowMs % 5 === 0 && nowMs / 5 < count) {
      const payload = new Uint8Array(PAYLOAD_BYTES);
      new DataView(payload.buffer).setUint32(0, nowMs / 5);
      sides[0].write(payload, clockOf(0));
    }
    for (const [side, datagram] of underWay.get(nowMs) ?? []) {
      sides[side].receive(decodePacket(datagram), datagram.length, clockOf(side));
    }
    underWay.delete(nowMs);
    if (nowMs % TICK_MS === 0) sides.forEach((connection, side) => connection.tick(clockOf(side)));
  }
  const assertWhole = () => assert.deepEqual(delivered.map(({ number }) => number), [...Array(count).keys()]);
  return { delivered, keyIndexes, sender: sides[0], receiver: sides[1], assertWhole };
}

Deno.test("SRT loses nothing to 10% loss, reordering and 50 ms each way, and delivers on time across both wraps", () => {
  const { delivered, sender, receiver, assertWhole } = simulate({
    isLost: (random) => random.oneIn(10),
    initialSequence: SEQUENCE_MASK - 1000,
    startMs: 10_000 - 2 ** 32 / 1000,
  });
  assertWhole();
  assert.ok(delivered.every(({ delayMs }) => delayMs >= 650 && delayMs <= 675));
  assert.ok(receiver.lostPackets > 300 && receiver.retransmittedPackets > 300 && receiver.droppedPackets === 0);
  assert.ok([sender, receiver].every(({ roundTripMs }) => roundTripMs >= 100 && roundTripMs <= 124));
  assert.equal(sender.heldBytes + receiver.heldBytes, 0);
});

Deno.test("SRT gives up what an outage has made too late, and goes on with the same delay", () => {
  const { delivered, receiver } = simulate({ seconds: 10, isLost: (_, nowMs) => nowMs > 3000 && nowMs < 6000 });
  assert.equal(delivered.length + receiver.droppedPackets, 2000);
  assert.ok(receiver.droppedPackets > 200 && receiver.droppedPackets <= 600);
  assert.ok(
    delivered.every(({ number, followsLoss }, at) =>
      followsLoss === (number !== (delivered[at - 1]?.number ?? -1) + 1)
    ),
  );
  assert.ok(delivered.at(-1).delayMs <= 675);
});

Deno.test("SRT follows a sender whose clock runs fast or slow", () => {
  for (const clockRate of [0.997, 1.003]) {
    const { delivered, assertWhole } = simulate({ seconds: 60, latencyMs: 120, clockRate });
    assertWhole();
    assert.ok(delivered.every(({ delayMs }) => Math.abs(delayMs - 175) < 25));
  }
});

Deno.test("SRT renews its key without losing a packet", () => {
  const keySchedule = { packets: 300, noticePackets: 100 };
  const { keyIndexes, assertWhole } = simulate({
    seconds: 6,
    passphrase: PASSPHRASE,
    keySchedule,
    isLost: (random) => random.oneIn(10),
  });
  assertWhole();
  assert.deepEqual(keyIndexes, [1, 2, 1, 2]);
});

Deno.test("an SRT handshake takes the larger latency, and refuses a wrong or missing passphrase", () => {
  for (const agreement of shakeHands({ latencyMs: 80 }, { latencyMs: 300 })) {
    assert.deepEqual([agreement.receiveLatencyMs, agreement.sendLatencyMs], [300, 300]);
  }
  assert.throws(
    () => shakeHands({ passphrase: "wrong passphrase" }, { passphrase: PASSPHRASE }),
    /passphrase is wrong/,
  );
  assert.throws(() => shakeHands({}, { passphrase: PASSPHRASE }), /only one side/);
  assert.throws(() => shakeHands({ passphrase: PASSPHRASE }), /only one side/);
  assert.equal(considerConclusion({ version: 4 }, {}, 1), Rejection.version);
});

Deno.test("a cookie is good for one address and about a minute, and its answer is no larger than the request", () => {
  const request = new CallerHandshake({ latencyMs: 0, streamId: "", keyBytes: 16 }).request(0);
  const cookies = new Cookies();
  const answer = cookies.answer(handshakeIn(request), "here", 0);
  assert.ok(answer.length <= request.length);
  const tries = [["here", 0], ["here", 61_000], ["here", 121_000], ["there", 0]];
  assert.deepEqual(tries.map(([address, nowMs]) => cookies.isValid(handshakeIn(answer), address, nowMs)), [
    true,
    true,
    false,
    false,
  ]);
});

Deno.test("any SRT packet and any loss list survive encoding", () => {
  const [sequence, word] = [fc.nat(SEQUENCE_MASK), fc.integer({ min: 0, max: 2 ** 32 - 1 })];
  const common = {
    timestampUs: word,
    socketId: word,
    payload: fc.uint8Array({ minLength: 1, maxLength: PAYLOAD_BYTES }),
  };
  const packets = fc.oneof(
    fc.record({
      ...common,
      kind: fc.constant("data"),
      sequence,
      keyIndex: fc.nat(2),
      isRetransmitted: fc.boolean(),
      messageNumber: fc.nat(2 ** 26 - 1),
    }),
    fc.record({ ...common, kind: fc.constant("control"), type: fc.nat(0x7fff), subtype: fc.nat(0xffff), info: word }),
  );
  fc.assert(
    fc.property(packets, (packet) => assert.deepEqual(decodePacket(encodePacket(packet)), { ...packet })),
    SEEDED,
  );
  fc.assert(
    fc.property(
      fc.array(fc.tuple(sequence, sequence)),
      (ranges) => assert.deepEqual(decodeLossList(encodeLossList(ranges)), ranges),
    ),
    SEEDED,
  );
});
