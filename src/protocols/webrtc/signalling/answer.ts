import type { MediaKind } from "../../../media/packet.ts";
import type { IceCredentials } from "../transport/ice.ts";
import { type Offer, type OfferedCodec, TRANSPORT_SEQUENCE } from "./offer.ts";
import type { Section } from "./sdp.ts";

/** We act on these when we receive, and on the first two when we send. */
const FEEDBACK = ["nack", "nack pli", "transport-cc"];
/** A browser sends simulcast only if these are accepted. */
const SIMULCAST_EXTENSIONS = ["mid", "rtp-stream-id"].map((name) => `urn:ietf:params:rtp-hdrext:sdes:${name}`);
const [UDP_PRIORITY, TCP_PRIORITY] = [2_130_706_431, 1_518_280_447];

export interface AnsweredTrack {
  /** With none, the section is rejected. */
  readonly codecs: readonly OfferedCodec[];
  /** Set for a track that we send. */
  readonly ssrc?: number;
}

/** Our end of the transport. */
export interface LocalDescription {
  readonly ice: IceCredentials;
  readonly fingerprint: string;
  /** The addresses to offer, the best first. */
  readonly ips: readonly string[];
  readonly port: number;
}

/** The name under which a viewer gets our tracks. */
export const STREAM_ID = "afterglow";

export function writeAnswer(
  offer: Offer,
  tracks: Partial<Record<MediaKind, AnsweredTrack>>,
  local: LocalDescription,
): string {
  const trackOf = (section: Section) => {
    const track = tracks[section.kind as MediaKind];
    return offer.tracks[section.kind as MediaKind]?.section === section && track?.codecs.length ? track : undefined;
  };
  const accepted = offer.sections.filter(trackOf);
  const mids = accepted.flatMap(({ attributes }) => attributes.first("mid") ?? []);
  return linesOf([
    "v=0",
    `o=- ${Date.now()} 1 IN IP4 0.0.0.0`,
    "s=-",
    "t=0 0",
    "a=ice-lite",
    ...mids.length > 0 ? [`a=group:BUNDLE ${mids.join(" ")}`] : [],
    ...offer.sections.flatMap((section) => {
      const track = trackOf(section);
      if (track === undefined) return [...headOf(section, 0, section.formats.slice(0, 1)), "a=inactive"];
      return [...mediaOf(offer, section, track, local), ...section === accepted[0] ? candidatesOf(local) : []];
    }),
  ]);
}

/** The answer to an ICE restart (RFC 9725, 4.3.3). */
export function writeRestart({ tracks: { video, audio } }: Offer, local: LocalDescription): string {
  const { section } = (video ?? audio)!;
  const head = headOf(section, 9, section.formats.slice(0, 1)).filter((line) => !line.startsWith("c="));
  return linesOf(["a=ice-lite", ...head, ...credentialsOf(local), ...candidatesOf(local)]);
}

function mediaOf(offer: Offer, section: Section, { codecs, ssrc }: AnsweredTrack, local: LocalDescription): string[] {
  const receives = offer.action === "publish";
  const repairOf = ({ repairType }: OfferedCodec) => receives && repairType !== undefined ? [repairType] : [];
  const { extensions, layers } = offer.tracks[section.kind as MediaKind]!;
  const uris = (receives ? [TRANSPORT_SEQUENCE, ...layers.length > 0 ? SIMULCAST_EXTENSIONS : []] : []).filter((uri) =>
    extensions.has(uri)
  );
  const feedback = FEEDBACK.slice(0, uris.includes(TRANSPORT_SEQUENCE) ? 3 : 2);
  return [
    ...headOf(section, 9, codecs.flatMap((codec) => [codec.payloadType, ...repairOf(codec)])),
    ...credentialsOf(local),
    `a=fingerprint:${local.fingerprint}`,
    `a=setup:${offer.peer.isPassive ? "active" : "passive"}`,
    receives ? "a=recvonly" : "a=sendonly",
    "a=rtcp-mux",
    ...section.attributes.first("rtcp-rsize") === undefined ? [] : ["a=rtcp-rsize"],
    ...uris.map((uri) => `a=extmap:${extensions.get(uri)} ${uri}`),
    ...codecs.flatMap((codec) => {
      const { payloadType: type, format: { name, kind, clockRateHz } } = codec;
      const parameters = kind === "audio" ? "minptime=10;useinbandfec=1;stereo=1;sprop-stereo=1" : codec.parameters;
      return [
        `a=rtpmap:${type} ${name}/${clockRateHz}${kind === "audio" ? "/2" : ""}`,
        ...parameters === "" ? [] : [`a=fmtp:${type} ${parameters}`],
        ...feedback.filter((name) => codec.feedback.includes(name)).map((name) => `a=rtcp-fb:${type} ${name}`),
        ...repairOf(codec).flatMap((
          repair,
        ) => [`a=rtpmap:${repair} rtx/${clockRateHz}`, `a=fmtp:${repair} apt=${type}`]),
      ];
    }),
    ...layers.map((layer) => `a=rid:${layer} recv`),
    ...layers.length > 0 ? [`a=simulcast:recv ${layers.join(";")}`] : [],
    ...ssrc === undefined ? [] : [`a=msid:${STREAM_ID} ${section.kind}`, `a=ssrc:${ssrc} cname:${STREAM_ID}`],
  ];
}

function headOf(
  { kind, protocol, attributes }: Section,
  port: number,
  formats: readonly (string | number)[],
): string[] {
  const mid = attributes.all("mid").slice(0, 1).map((mid) => `a=mid:${mid}`);
  return [`m=${kind} ${port} ${protocol} ${formats.join(" ")}`, "c=IN IP4 0.0.0.0", ...mid];
}

function credentialsOf({ ice }: LocalDescription): string[] {
  return [`a=ice-ufrag:${ice.ufrag}`, `a=ice-pwd:${ice.password}`];
}

/** FFmpeg tries only the first candidate. */
function candidatesOf({ ips, port }: LocalDescription): string[] {
  return [
    ...ips.map((ip, at) => `a=candidate:u${at} 1 udp ${UDP_PRIORITY - 256 * at} ${ip} ${port} typ host`),
    ...ips.map((ip, at) =>
      `a=candidate:t${at} 1 tcp ${TCP_PRIORITY - 256 * at} ${ip} ${port} typ host tcptype passive`
    ),
    "a=end-of-candidates",
  ];
}

function linesOf(lines: readonly string[]): string {
  return lines.map((line) => `${line}\r\n`).join("");
}
