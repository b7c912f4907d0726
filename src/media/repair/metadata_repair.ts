import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { demuxLiveData, METADATA, withSetDataFrame } from "../flv/data_message.ts";
import type { Packet } from "../packet.ts";

const MAX_JUNK_BYTES = 256;
const NAME = encodeAmf0([METADATA]);
const COMMAND = withSetDataFrame(NAME);

/** If this data message is `onMetaData` with other values before it, gives it without those. Else gives it as it is. */
export function withoutLeadingJunk(packet: Packet): Packet {
  if (packet.role !== "data") return packet;
  const { data, payload: { handler } } = packet;
  // A message that calls a handler may well have `onMetaData` as an argument, so there it takes `@setDataFrame` too.
  const sought = handler === "" ? NAME : COMMAND;
  for (let at = 1; at <= MAX_JUNK_BYTES && at + sought.length < data.length; at++) {
    if (data[at] !== sought[0] || !sought.every((byte, index) => data[at + index] === byte)) continue;
    try {
      return demuxLiveData(data.subarray(at + sought.length - NAME.length), packet.timeMs);
    } catch {
      // What follows is not AMF, so the match was chance.
      break;
    }
  }
  return packet;
}
