import { ByteReader } from "../../../base/bytes.ts";
import type { Message } from "./message.ts";

const BACK_POINTER_BYTES = 4;

/** An aggregate is a run of FLV tags. Its own stream id applies, and its own time is that of the first tag. */
export function* splitAggregate(aggregate: Message): Generator<Message> {
  const reader = new ByteReader(aggregate.payload, "An aggregate message");
  let shiftMs: number | undefined;
  while (reader.remaining > 0) {
    const type = reader.u8();
    const sizeBytes = reader.u24();
    const timeMs = reader.u24() | reader.u8() << 24;
    reader.u24();
    shiftMs ??= aggregate.timeMs - timeMs;
    // A copy, or one cached header would keep the whole aggregate in memory.
    const payload = reader.bytes(sizeBytes).slice();
    reader.bytes(Math.min(BACK_POINTER_BYTES, reader.remaining));
    yield { type, streamId: aggregate.streamId, timeMs: (timeMs + shiftMs) >>> 0, payload };
  }
}
