import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { encodeKeyframeRequest } from "../../../media/rtp/rtcp.ts";
import { encodeRtp } from "../../../media/rtp/rtp_packet.ts";
import { portableAesGcm } from "../../../net/aes_gcm.ts";
import { AesGcmMaker } from "../../../net/tuned/libcrypto.ts";
import { Dtls } from "./dtls.ts";
import { CONSENT_MS, IceAgent } from "./ice.ts";
import { makeIdentity } from "./identity.ts";
import { Srtp, SRTP_PROFILES } from "./srtp.ts";
import { encodeBindingRequest, encodeBindingSuccess, parseBinding } from "./stun.ts";

const hex = (text: string) => Uint8Array.fromHex(text.replaceAll(" ", ""));
const [OURS, THEIRS] = [makeIdentity(), makeIdentity()];
const TRANSACTION = "b7e7a701bc34d686fa87dfae";

/** Runs a handshake for 20 s. `alter` may change a datagram, or give nothing to lose it. */
function handshake({ client = THEIRS, alter = (bytes, _count) => bytes } = {}) {
  const inboxes = [[], []];
  let count = 0;
  const sides = [OURS, client].map((identity, at) =>
    new Dtls({
      isClient: at === 1,
      identity,
      peerFingerprint: [THEIRS, OURS][at].fingerprint,
      send: (bytes) => inboxes[1 - at].push(alter(bytes, count++)),
    })
  );
  for (let nowMs = 0; nowMs < 20_000; nowMs += 100) {
    for (const [at, side] of sides.entries()) {
      side.check(nowMs);
      for (const bytes of inboxes[at].splice(0)) if (bytes) side.receive(bytes, nowMs);
    }
  }
  return sides;
}

Deno.test("DTLS agrees on keys whichever of its datagrams are lost", () => {
  fc.assert(
    fc.property(fc.array(fc.boolean(), { maxLength: 10 }), (losses) => {
      const [server, client] = handshake({ alter: (bytes, count) => losses[count] ? undefined : bytes });
      assert.deepEqual([server.srtpKeys.own, server.srtpKeys.peer], [client.srtpKeys.peer, client.srtpKeys.own]);
    }),
    { seed: 1, numRuns: 20 },
  );
});

Deno.test("DTLS refuses another certificate, the right one without its key, and an altered hello", () => {
  const refused = (message) => (error) => error instanceof ProtocolError && message.test(error.message);
  assert.throws(() => handshake({ client: makeIdentity() }), refused(/fingerprint/));
  assert.throws(() => handshake({ client: { ...THEIRS, privateKey: OURS.privateKey } }), refused(/signature/));
  assert.throws(
    () => handshake({ alter: (bytes, count) => count === 0 ? bytes.with(-1, 1) : bytes }),
    refused(/signature/),
  );
});

Deno.test("a finished DTLS session takes no goodbye that is not encrypted", () => {
  const [server] = handshake();
  server.receive(hex("15 fefd 0000 000000000063 0002 0100"), 0);
  assert.equal(server.isClosed, false);
});

for (const profile of SRTP_PROFILES) {
  Deno.test(`SRTP profile ${profile.code} takes each packet once, across the wrap, and none that was changed`, () => {
    const [own, peer] = [1, 2].map((byte) => ({
      key: new Uint8Array(16).fill(byte),
      salt: new Uint8Array(profile.saltBytes).fill(byte),
    }));
    const tuned = new AesGcmMaker(false);
    const ends = [
      new Srtp({ profile, own, peer }, tuned.make),
      new Srtp({ profile, own: peer, peer: own }, portableAesGcm),
    ];
    for (const [from, to] of [ends, ends.toReversed()]) {
      for (const sequence of [65_534, 65_537, 65_535, 65_536, 90_000]) {
        const packet = {
          payloadType: 96,
          marker: false,
          sequence,
          timestamp: 1,
          ssrc: 5,
          payload: new Uint8Array(sequence % 7),
        };
        const sealed = from.protectRtp(packet, packet.payload).slice();
        for (let at = 0; at < sealed.length; at++) {
          assert.equal(to.unprotectRtp(sealed.with(at, sealed[at] ^ 1)), undefined);
        }
        assert.deepEqual([to.unprotectRtp(sealed), to.unprotectRtp(sealed)], [encodeRtp(packet), undefined]);
      }
      const request = encodeKeyframeRequest(1, 2);
      const sealed = from.protectRtcp(request);
      for (let at = 0; at < sealed.length; at++) {
        assert.equal(to.unprotectRtcp(sealed.with(at, sealed[at] ^ 1)), undefined);
      }
      assert.deepEqual([to.unprotectRtcp(sealed), to.unprotectRtcp(sealed)], [request, undefined]);
    }
    for (const closable of [...ends, tuned]) closable.close();
  });
}

Deno.test("a STUN request is signed with one password, and a success tells the sender its address", () => {
  const binding = parseBinding(encodeBindingRequest(TRANSACTION, "a:b", "secret", true));
  assert.deepEqual([binding.username, binding.isNomination, binding.transaction], ["a:b", true, TRANSACTION]);
  assert.deepEqual(["secret", "other"].map(binding.isSignedWith), [true, false]);
  const addressIn = (ip) => encodeBindingSuccess(TRANSACTION, { ip, port: 0x2113 }, "secret").subarray(24, -32);
  assert.deepEqual(addressIn("127.0.0.1"), hex("0001 0001 5e12a443"));
  assert.deepEqual(addressIn("::1"), hex("0002 0001 2112a442 b7e7a701bc34d686fa87dfaf"));
});

Deno.test("media goes only to an address that answers our checks, and follows the peer to another", () => {
  const ice = new IceAgent({ ufrag: "peer", password: "secret" }, true, () => {});
  const [first, second] = ["first", "second"].map((key) => {
    const route = {
      key,
      address: { ip: "127.0.0.1", port: 1 },
      send: (bytes) => route.last = parseBinding(bytes.slice()),
    };
    return route;
  });
  const request = { transaction: TRANSACTION, isNomination: true };
  const answer = (route, nowMs, password = "secret") =>
    ice.acceptAnswer(
      parseBinding(encodeBindingSuccess(route.last.transaction, route.address, password)),
      route.key,
      nowMs,
    );
  ice.answer(request, first, 0);
  answer(first, 0, "wrong");
  assert.equal(ice.route, undefined);
  answer(first, 0);
  ice.answer(request, second, 1000);
  assert.equal(ice.route, first);
  answer(second, 1000);
  assert.equal(ice.route, second);
  ice.check(1000 + CONSENT_MS);
  assert.equal(ice.route, undefined);
});
