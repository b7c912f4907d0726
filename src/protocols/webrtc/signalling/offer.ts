/** What a peer's SDP offer asks for, and what of that we take. */

import { Refusal } from "../../../base/refusal.ts";
import { codecName } from "../../../media/codecs/names.ts";
import type { MediaKind } from "../../../media/packet.ts";
import { formatNamed, PAYLOAD_FORMATS } from "../../../media/rtp/formats.ts";
import type { PayloadFormat } from "../../../media/rtp/payload_format.ts";
import type { IceCredentials } from "../transport/ice.ts";
import { FINGERPRINT } from "../transport/identity.ts";
import type { PeerDescription } from "../transport/transport.ts";
import { type Attributes, badSdp, parseSdp, type Sdp, type Section } from "./sdp.ts";

export type Action = "publish" | "play";

export const TRANSPORT_SEQUENCE = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";

const MAX_LAYERS = 4;

export interface OfferedCodec {
  readonly format: PayloadFormat;
  readonly payloadType: number;
  /** Its `fmtp`, or empty. */
  readonly parameters: string;
  readonly feedback: readonly string[];
  /** The payload type in which the peer would send its packets again (RFC 4588). */
  readonly repairType: number | undefined;
}

/** The first audio or video section in which the peer sends, if it publishes, or receives, if it plays. */
export interface OfferedTrack {
  readonly section: Section;
  /** Those that we carry, in our order of preference. */
  readonly codecs: readonly OfferedCodec[];
  /** The ids of its header extensions, by their URIs. */
  readonly extensions: ReadonlyMap<string, number>;
  /** The names of the simulcast layers that we take (RFC 8853). Without simulcast there are none. */
  readonly layers: readonly string[];
}

export interface Offer {
  readonly action: Action;
  readonly sections: readonly Section[];
  readonly tracks: Partial<Record<MediaKind, OfferedTrack>>;
  readonly peer: PeerDescription;
}

/** Throws a `Refusal` that says what is wrong with it. */
export function readOffer(text: string, action: Action): Offer {
  if (!/^\s*v=0/.test(text)) throw badSdp("should start with v=0");
  const sdp = parseSdp(text);
  const unfit = ["inactive", action === "publish" ? "recvonly" : "sendonly"];
  const isFit = ({ port, attributes }: Section) =>
    (port !== 0 || attributes.first("bundle-only") !== undefined) &&
    unfit.every((direction) => attributes.first(direction) === undefined);
  const chosen = sdp.sections.filter((section) =>
    ["audio", "video"].includes(section.kind) &&
    section === sdp.sections.find((one) => one.kind === section.kind && isFit(one))
  );
  if (chosen.length === 0) throw badSdp(`offers to ${action === "publish" ? "send" : "receive"} no audio and no video`);
  if (chosen.length > 1 && !sdp.attributes.all("group").some((group) => group.startsWith("BUNDLE"))) {
    throw badSdp("must bundle its media");
  }
  const tracks = Object.fromEntries(chosen.map((section) => [section.kind, trackOf(section, action)]));
  return { action, sections: sdp.sections, tracks, peer: peerOf([...chosen, sdp].map(({ attributes }) => attributes)) };
}

/** The credentials in a trickle ICE fragment. New ones ask for a restart. */
export function credentialsIn({ sections, attributes }: Sdp): IceCredentials | undefined {
  return credentialsOf([...sections.map((section) => section.attributes), attributes]);
}

function credentialsOf(levels: readonly Attributes[]): IceCredentials | undefined {
  const [ufrag, password] = ["ice-ufrag", "ice-pwd"].map((name) => valuesOf(levels, name)[0]);
  return [ufrag, password].every((value) => /^[!-~]{1,256}$/.test(value ?? "")) ? { ufrag, password } : undefined;
}

function valuesOf(levels: readonly Attributes[], name: string): string[] {
  return levels.flatMap((attributes) => attributes.all(name));
}

function peerOf(levels: readonly Attributes[]): PeerDescription {
  const ice = credentialsOf(levels);
  const fingerprint = valuesOf(levels, "fingerprint").find((value) => FINGERPRINT.test(value));
  if (ice === undefined) throw badSdp("needs ice-ufrag and ice-pwd");
  if (fingerprint === undefined) throw badSdp("needs a fingerprint by SHA-256, SHA-384 or SHA-512");
  return { ice, fingerprint, isPassive: valuesOf(levels, "setup")[0] === "passive" };
}

function trackOf(section: Section, action: Action): OfferedTrack {
  const { kind, attributes } = section;
  const byType = (name: string) =>
    Map.groupBy(attributes.all(name).map((value) => /^(\S*)\s*(.*)$/s.exec(value)!), ([, type]) => type);
  const [names, parameters, feedback] = ["rtpmap", "fmtp", "rtcp-fb"].map(byType);
  const nameOf = (type: string) => names.get(type)?.[0][2].split("/")[0] ?? "";
  const parametersOf = (type: string) => parameters.get(type)?.[0][2] ?? "";
  const simulcast = action === "publish" && kind === "video"
    ? /\bsend (\S+)/.exec(attributes.first("simulcast") ?? "")
    : null;
  const layers =
    simulcast?.[1].split(";").map((choices) => choices.split(",")[0].replace("~", "")).slice(0, MAX_LAYERS) ?? [];
  const types = [...new Set(section.formats)].filter((type) => /^\d{1,3}$/.test(type) && Number(type) < 128);
  const codecs = PAYLOAD_FORMATS.filter((format) => format.kind === kind).flatMap((format) =>
    types.filter((type) => formatNamed(nameOf(type)) === format).map((type): OfferedCodec => {
      const repair = types.find((one) =>
        /^rtx$/i.test(nameOf(one)) && /\bapt=(\d+)/.exec(parametersOf(one))?.[1] === type
      );
      return {
        format,
        payloadType: Number(type),
        parameters: parametersOf(type),
        feedback: [...feedback.get(type) ?? [], ...feedback.get("*") ?? []].map(([, , value]) => value),
        // Layers are told apart by their SSRCs alone, so a packet that is sent again must keep its own.
        repairType: repair === undefined || layers.length > 0 ? undefined : Number(repair),
      };
    })
      // H.264 can be cut into packets only in mode 1.
      .sort((a, b) =>
        Number(/packetization-mode=1/.test(b.parameters)) - Number(/packetization-mode=1/.test(a.parameters))
      )
  );
  if (codecs.length === 0 && action === "publish") {
    const ours = PAYLOAD_FORMATS.filter((format) => format.kind === kind).map(({ codec }) => codecName(codec));
    throw new Refusal("no-supported-track", `The ${kind} must be in one of these codecs: ${ours.join(", ")}.`);
  }
  const extensions = attributes.all("extmap").map((value) => [value.split(/\s+/)[1], parseInt(value)] as const);
  return { section, codecs, layers, extensions: new Map(extensions.filter(([, id]) => id > 0 && id < 256)) };
}
