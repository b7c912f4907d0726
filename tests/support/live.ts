/** A live stream and a subscriber for unit tests, with no server around them. */

import type { Batch } from "../../src/core/live/batch.ts";
import { LiveStream } from "../../src/core/live/live_stream.ts";
import type { Packet } from "../../src/media/packet.ts";

export function liveStream(settings = {}) {
  const logged: string[] = [];
  const note = (line: string) => void logged.push(line);
  const log = { debug: note, info: note, warning: note, error: note };
  const all = { delay: 0, graceMs: 5000, takeoverMs: 3000, ...settings };
  return { stream: new LiveStream("cam", all as never, log as never, () => {}), logged };
}

export class Sink {
  backlogBytes = 0;
  packets: Packet[] = [];

  send(batch: Batch) {
    this.packets.push(...batch.content);
  }
}
