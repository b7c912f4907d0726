/** What a camera sends: a description, and then packets that were made by our own RTSP server and damaged. */

import { concatBytes } from "../../src/base/bytes.ts";
import { ProtocolError } from "../../src/base/protocol_error.ts";
import { parseRtp } from "../../src/media/rtp/rtp_packet.ts";
import { parseDescription } from "../../src/protocols/rtsp/wire/description.ts";
import { type IncomingTrack, incomingTracks } from "../../src/protocols/rtsp/wire/incoming_media.ts";
import { loginFor } from "../../src/protocols/rtsp/wire/login.ts";
import { encodeMessage, RtspReader } from "../../src/protocols/rtsp/wire/message.ts";
import { OutgoingTrack } from "../../src/protocols/rtsp/wire/outgoing_track.ts";
import { seedStreams } from "./media_seeds.ts";
import { mutateText, rarelyMutate } from "./mutate.ts";
import { type Target, unlessRefused } from "./target.ts";

const WORDS = [
  "m=audio ",
  "a=rtpmap:",
  "a=fmtp:",
  "MP4A-LATM",
  "PCMA",
  "config=",
  "sizelength=0",
  "/",
  ";",
  "\r\n",
  "0",
  "-1",
];
const CHALLENGE = 'Digest realm="a", nonce="b", qop="auth", algorithm=MD5';

export const rtsp: Target = async () => {
  const seeds = (await seedStreams()).map((packets) => {
    const frames = packets.filter(({ role, track }) => role === "frame" && track.id === 0).slice(0, 30);
    const tracks = ["video", "audio"].flatMap((kind) => {
      const first = frames.find(({ track }) => track.kind === kind);
      return (first && OutgoingTrack.of(first)) ?? [];
    });
    tracks.forEach((track, at) => track.channel = 2 * at);
    const parts = frames.flatMap((frame) =>
      tracks.find(({ kind }) => kind === frame.track.kind)?.encode(frame, { timeUs: 0, wallMs: 0 }) ?? []
    );
    return { sdp: tracks.flatMap(({ sdpLines }) => sdpLines).join("\r\n"), parts };
  }).filter(({ parts }) => parts.length > 0);
  return (random) => {
    const { sdp, parts } = random.pick(seeds);
    let tracks: IncomingTrack[] = [];
    const reader = new RtspReader({
      message({ headers, body }) {
        loginFor(headers.get("www-authenticate") ?? "", { user: "u", password: "p" }, "c")?.("PLAY", "*");
        ({ tracks } = incomingTracks(parseDescription(body).media, { write() {}, notice() {} }));
      },
      packet(channel, bytes) {
        const packet = parseRtp(bytes);
        if (channel % 2 === 1) tracks[channel >> 1]?.pushRtcp(bytes);
        else if (packet !== undefined) tracks[channel >> 1]?.push(packet, random.oneIn(20), 0);
      },
    });
    const answer = encodeMessage("RTSP/1.0 200 OK", {
      "WWW-Authenticate": mutateText(CHALLENGE, random, ['"', ",", "="]),
    }, mutateText(sdp, random, WORDS));
    const bytes = concatBytes([answer, ...parts].map((part) => rarelyMutate(part, random, 12)));
    unlessRefused(ProtocolError, () => random.pieces(bytes).forEach((piece) => reader.push(piece)));
  };
};
