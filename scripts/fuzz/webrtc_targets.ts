/** What a WebRTC peer sends: its SDP, its STUN and DTLS, and its media. */

import { ProtocolError } from "../../src/base/protocol_error.ts";
import { Refusal } from "../../src/base/refusal.ts";
import { trackInfoOf } from "../../src/media/codecs/describe.ts";
import { makeFrame } from "../../src/media/packet.ts";
import { Depacketizer } from "../../src/media/rtp/depacketizer.ts";
import { formatNamed } from "../../src/media/rtp/formats.ts";
import { ReorderBuffer } from "../../src/media/rtp/reorder_buffer.ts";
import { encodeNack, encodeSenderReport, parseRtcp } from "../../src/media/rtp/rtcp.ts";
import { encodeRtp, parseRtp, rtpExtension } from "../../src/media/rtp/rtp_packet.ts";
import { writeAnswer } from "../../src/protocols/webrtc/signalling/answer.ts";
import { readOffer } from "../../src/protocols/webrtc/signalling/offer.ts";
import { Dtls } from "../../src/protocols/webrtc/transport/dtls.ts";
import { makeIdentity } from "../../src/protocols/webrtc/transport/identity.ts";
import { encodeBindingRequest, parseBinding } from "../../src/protocols/webrtc/transport/stun.ts";
import { offerOf } from "../webrtc_peer.ts";
import { mutate, mutateText, rarelyMutate } from "./mutate.ts";
import { type Target, unlessRefused } from "./target.ts";

const ICE = { ufrag: "name", password: "a password of some length" };
const SDP_WORDS = [
  "m=video 9 RTP 96 97\r\n",
  "a=rtpmap:97 rtx/90000\r\n",
  "a=fmtp:97 apt=96\r\n",
  "a=extmap:",
  "\r\n",
  ":",
];
/** The payloads of one keyframe in each format. */
const KEYFRAMES: Readonly<Record<string, readonly string[]>> = {
  H264: ["7800046742c01f000268ce", "7c8588", "7c4501"],
  H265: ["6001000340010c0014420101016000000090000000000078a00a080f1700034401c1", "620193af", "62015301"],
  AV1: ["680508000000043010", "9020"],
  VP9: ["aa8001000018014000f0010401824983", "a48001000042"],
  VP8: ["90e0800100001002", "8080800100"],
  opus: ["fc0102"],
};

export const sdp: Target = () => (random) => {
  const text = mutateText(offerOf("sendonly", ICE), random, SDP_WORDS);
  const offer = unlessRefused(Refusal, () => readOffer(text, random.pick(["publish", "publish", "play"])));
  if (offer !== undefined) writeAnswer(offer, offer.tracks, { ice: ICE, fingerprint: "", ips: ["127.0.0.1"], port: 1 });
};

export const stun: Target = () => (random) =>
  parseBinding(mutate(encodeBindingRequest("00".repeat(12), "a:b", ICE.password, true), random))?.isSignedWith(
    ICE.password,
  );

/** A handshake in which one flight is damaged. Keys are random, so an input cannot be made again byte for byte. */
export const dtls: Target = () => {
  const identity = makeIdentity();
  return (random) => {
    let flight: Uint8Array | undefined;
    const send = (datagram: Uint8Array) => flight = datagram;
    const sides = [false, true].map((isClient) =>
      new Dtls({ isClient, identity, peerFingerprint: identity.fingerprint, send })
    );
    const damaged = random.below(4);
    sides[1].check(0);
    unlessRefused(ProtocolError, () => {
      for (let step = 0; step < 4; step++) {
        sides[step % 2].receive(step === damaged ? mutate(flight!, random) : flight!, 0);
      }
    });
  };
};

export const rtp: Target = () => (random) => {
  const [name, payloads] = random.pick(Object.entries(KEYFRAMES));
  const format = formatNamed(name)!;
  const depacketizer = new Depacketizer(format);
  const buffer = new ReorderBuffer(2, (packet, isAfterLoss) => {
    for (const { track, data, isKeyframe } of depacketizer.push(packet, isAfterLoss)) {
      const frame = makeFrame(track, data, { dtsUs: 0, isKeyframe });
      trackInfoOf(frame);
      format.packetize(frame, 20);
    }
  });
  for (const [at, hex] of [...payloads, ...payloads].entries()) {
    const header = { payloadType: 96, marker: (at + 1) % payloads.length === 0, sequence: at, timestamp: 0, ssrc: 1 };
    const bytes = rarelyMutate(
      encodeRtp({ ...header, payload: rarelyMutate(Uint8Array.fromHex(hex), random, 3) }),
      random,
    );
    const packet = parseRtp(bytes);
    if (packet === undefined) continue;
    rtpExtension(bytes, 1);
    buffer.push(packet, at);
  }
  parseRtcp(
    mutate(
      random.pick([encodeNack(1, 2, [3, 9]), encodeSenderReport({ ssrc: 1, wallMs: 0, timestamp: 0 }, 1, 1)]),
      random,
    ),
  );
};
