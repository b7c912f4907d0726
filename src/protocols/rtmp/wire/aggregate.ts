import { ByteReader } from "../../../base/bytes.ts";
import type { Message } from "./message.ts";

const BACK_POINTER_BYTES = 4;

/**
 * Splits an aggregate message into its FLV tags. Each gets the aggregate's stream id, and times are shifted so that the
 * first tag has the aggregate's time.
 */
export function* splitAggregate(aggregate: Message): Generator<Message> {
  const reader = new ByteReader(aggregate.payload, "An aggregate message");
  let shiftMs: number | undefined;
  while (reader.remaining > 0) {
    const type = reader.u8();
    const sizeBytes = reader.u24();
    const timeMs = reader.u24() | reader.u8() << 24;
    reader.u24();
    shiftMs ??= aggregate.timeMs - timeMs;
    // Copied, because otherwise one cached sequence header would keep the whole aggregate in memory.
    const payload = reader.bytes(sizeBytes).slice();
    reader.bytes(Math.min(BACK_POINTER_BYTES, reader.remaining));
    yield { type, streamId: aggregate.streamId, timeMs: (timeMs + shiftMs) >>> 0, payload };
  }
}
