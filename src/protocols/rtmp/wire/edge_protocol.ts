/**
 * The methods that an edge and its origin add to RTMP. The edge opens one connection for each of its clients, on which
 * publishing, calls and shared objects work as usual. For playback it calls these methods instead of `play`, so that it
 * can share live media among viewers and pace files itself.
 */

import { isAmfObject } from "../../../base/amf/values.ts";
import { ByteReader, ByteWriter } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { Refusal, type RefusalReason } from "../../../base/refusal.ts";
import type { ListedRendition } from "../../../core/renditions/renditions.ts";
import type { FlvDemuxer } from "../../../media/flv/demuxer.ts";
import { flvBodyOf } from "../../../media/flv/muxer.ts";
import { kindOfTagType, TAG_TYPE } from "../../../media/flv/tags.ts";
import type { Packet } from "../../../media/packet.ts";
import { MAX_MESSAGE_BYTES } from "./message.ts";

/** The extra member that servers add to `connect`, and to the status that answers it. */
export const HOP_FIELD = "afterglow";
export const METHOD_PREFIX = "afterglow:";

export const EdgeMethod = {
  /** `(name, from)` runs the play gates, and returns `Resolved`. */
  resolve: `${METHOD_PREFIX}resolve`,
  /** `(source, step, positionMs)`, for the access log. */
  report: `${METHOD_PREFIX}report`,
  /** `(source, rendition)` returns `Opened`. */
  open: `${METHOD_PREFIX}open`,
  /** `(clip, timeMs)` returns `Sought`. */
  seek: `${METHOD_PREFIX}seek`,
  /** `(clip, cursor, isSkim)` returns `Read`. */
  read: `${METHOD_PREFIX}read`,
  /** `(clip)` */
  close: `${METHOD_PREFIX}close`,
  /** `(bytesOut, droppedMessages, link?)` of the client so far. */
  traffic: `${METHOD_PREFIX}traffic`,
  /** `(name, spec)`: a node asks the node that has a stream to run a `JobSpec`. A connection has one job. */
  startJob: `${METHOD_PREFIX}startJob`,
  stopJob: `${METHOD_PREFIX}stopJob`,
  /** To the node that asked: `(state, error)`, at each change of its job. */
  jobChanged: `${METHOD_PREFIX}jobChanged`,
  /** To the edge: `(inBytesPerSecond, outBytesPerSecond)`, as in `Peer.limitBandwidth`. */
  limit: `${METHOD_PREFIX}limit`,
} as const;

export interface Welcome {
  readonly isProven: boolean;
  readonly isScripted: boolean;
}

/** A `Refusal` as the origin sends it to the edge. */
export interface Refused {
  readonly reason: RefusalReason;
  readonly message: string;
  readonly info?: unknown;
  readonly redirectUrl?: string;
  readonly isLoginStep?: boolean;
  readonly isMisplaced?: boolean;
}

export interface Resolved {
  readonly source: number;
  readonly kind: "live" | "file";
  readonly id: string;
  readonly key: string | undefined;
  readonly isRenamed: boolean;
  /** As they are at this moment. An origin of an earlier release sends none. */
  readonly renditions?: readonly ListedRendition[];
  readonly sampleAccess: [audio: boolean, video: boolean];
}

export interface Opened {
  readonly clip: number;
  readonly identity: string;
  readonly durationMs: number;
  readonly metadata: Uint8Array | undefined;
  readonly isGrowing: boolean;
}

export interface Position {
  readonly cursor: number;
  readonly startMs: number;
  readonly headers: Uint8Array;
  readonly canSkim: boolean;
}

export interface Sought {
  readonly usual: Position;
  readonly withExtraTracks: Position | undefined;
}

export interface Read {
  readonly packets: Uint8Array;
  readonly isGrowing: boolean;
}

const REASONS: readonly RefusalReason[] = [
  "denied",
  "bad-name",
  "not-found",
  "invalid-structure",
  "no-supported-track",
  "limit",
  "failed",
];

export function refusedOf({ reason, message, details }: Refusal): Refused {
  const { info, redirectUrl, isLoginStep, isMisplaced } = details;
  return { reason, message, info, redirectUrl, isLoginStep, isMisplaced };
}

/** The refusal in a status or an answer, if there is one. */
export function refusalIn(answer: unknown): Refusal | undefined {
  const refused = isAmfObject(answer) ? answer[HOP_FIELD] : undefined;
  if (!isAmfObject(refused)) return undefined;
  const reason = REASONS.find((reason) => reason === refused.reason) ?? "failed";
  return new Refusal(reason, String(refused.message), {
    info: refused.info,
    redirectUrl: typeof refused.redirectUrl === "string" ? refused.redirectUrl : undefined,
    isLoginStep: refused.isLoginStep === true,
    isMisplaced: refused.isMisplaced === true,
    // The message is not logged, because it may come from a script and contain a secret.
    note: `${reason} at the origin`,
  });
}

/** Each packet is its tag type, its time, the full size of its FLV tag body, and as much of that body as has been read. */
export function packPackets(packets: readonly Packet[]): Uint8Array {
  const writer = new ByteWriter(MAX_MESSAGE_BYTES);
  for (const packet of packets) {
    const body = flvBodyOf(packet);
    writer.u8(TAG_TYPE[packet.track.kind]);
    writer.f64(packet.timeMs);
    writer.u32(body.length + packet.payload.skippedBytes);
    writer.u32(body.length);
    writer.bytes(body);
  }
  return writer.finish();
}

/** Use one `demuxer` for all that a cursor reads, since it remembers the sequence headers. */
export function unpackPackets(bytes: Uint8Array, demuxer: FlvDemuxer): Packet[] {
  const reader = new ByteReader(bytes, "The origin's packets");
  const packets: Packet[] = [];
  while (reader.remaining > 0) {
    const kind = kindOfTagType(reader.u8());
    if (kind === undefined) throw new ProtocolError("The origin sent a packet of no known track");
    const [timeMs, sizeBytes, body] = [reader.f64(), reader.u32(), reader.bytes(reader.u32())];
    packets.push(...demuxer.demux(kind, timeMs, body, sizeBytes - body.length));
  }
  return packets;
}

/** The status, after `NetStream.`, that tells an edge to let its viewers wait longer for a stream that is pulled on demand. */
export const PULLING_STATUS = "Play.Pulling";
