import { decodeAmf0 } from "../../../base/amf/amf0_decoder.ts";
import { messageOf } from "../../../log/log.ts";
import { reencode, withSetDataFrame } from "../../../media/flv/data_message.ts";
import { LiveFlvDemuxer } from "../../../media/flv/demuxer.ts";
import { flvBodyOf } from "../../../media/flv/muxer.ts";
import { kindOfTagType, TAG_TYPE } from "../../../media/flv/tags.ts";
import type { Packet, TrackKind } from "../../../media/packet.ts";
import { amfBody } from "./command.ts";
import { type Message, MessageType } from "./message.ts";

/**
 * The size of the chunks that we send, as in FMS. It is the same for every peer, so that chunked bytes can be shared.
 */
export const CHUNK_BYTES = 4096;

/** Gives `undefined` for a message that is not audio, video or data. */
export function kindOf({ type }: Pick<Message, "type">): TrackKind | undefined {
  return type === MessageType.dataAmf3 ? "data" : kindOfTagType(type);
}

/**
 * Turns the messages of one incoming stream into packets. Data that cannot be decoded is left out, with one warning.
 */
export class MessageDemuxer {
  readonly #flv = new LiveFlvDemuxer((problem) => this.#warnOnce(problem));
  #warn: ((problem: string) => void) | undefined;

  constructor(warn: (problem: string) => void) {
    this.#warn = warn;
  }

  demux(message: Message): Packet[] {
    const kind = kindOf(message);
    let body = message.payload;
    if (message.type === MessageType.dataAmf3) {
      try {
        // Every viewer and every file can take AMF0.
        body = reencode(decodeAmf0(amfBody(message)), body);
      } catch (error) {
        this.#warnOnce(`data cannot be decoded, and is left out: ${messageOf(error)}`);
        return [];
      }
    }
    return kind === undefined ? [] : this.#flv.demux(kind, message.timeMs, body);
  }

  #warnOnce(problem: string): void {
    this.#warn?.(problem);
    this.#warn = undefined;
  }
}

/** A packet as a viewer gets it. */
export function messageOfPacket(packet: Packet, streamId: number): Message {
  return { type: TAG_TYPE[packet.track.kind], streamId, timeMs: packet.timeMs, payload: flvBodyOf(packet) };
}

/** A packet as a publisher sends it. */
export function publisherMessageOf(packet: Packet, streamId: number): Message {
  const message = messageOfPacket(packet, streamId);
  return packet.role === "data-keyframe" ? { ...message, payload: withSetDataFrame(message.payload) } : message;
}
