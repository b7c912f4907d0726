import { decodeAmf0 } from "../../../base/amf/amf0_decoder.ts";
import { reencode } from "../../../media/flv/data_message.ts";
import { type Packet, TAG_TYPE, type Track, trackOfTagType } from "../../../media/packet.ts";
import { amfBody } from "./command.ts";
import { type Message, MessageType } from "./message.ts";

/** The size of the chunks that we send, as in FMS. It is the same for every peer, so that chunked bytes can be shared. */
export const CHUNK_BYTES = 4096;

export function trackOf({ type }: Message): Track | undefined {
  return type === MessageType.dataAmf3 ? "data" : trackOfTagType(type);
}

/** AMF3 data becomes AMF0, which every viewer and every file can take. Throws if it cannot be decoded. */
export function payloadOf(message: Message): Uint8Array {
  return message.type === MessageType.dataAmf3
    ? reencode(decodeAmf0(amfBody(message)), message.payload)
    : message.payload;
}

export function messageOfPacket({ track, timeMs, payload }: Packet, streamId: number): Message {
  return { type: TAG_TYPE[track], streamId, timeMs, payload };
}
