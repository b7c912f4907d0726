import type { Packet, Track } from "../media/packet.ts";
import { inspectPayload, isFrame } from "../media/payload.ts";
import { EncodedOnce } from "./encoded_once.ts";

/** Packets that go out in one write. */
export class Batch extends EncodedOnce<readonly Packet[]> {
  #views: Map<string, Batch> | undefined;
  #frames: readonly Packet[] | undefined;

  /** The audio and video frames, without headers and data. */
  get frames(): readonly Packet[] {
    return this.#frames ??= this.content.filter((packet) => isFrame(inspectPayload(packet)));
  }

  without(track: Track): Batch {
    return this.#view(track, (packet) => packet.track !== track);
  }

  /** For a viewer that waits for a keyframe: it still needs the video's headers. */
  withoutPictures(): Batch {
    return this.#view("pictures", (packet) => packet.track !== "video" || inspectPayload(packet).role === "header");
  }

  /** The same packets on another timeline, none earlier than `floorMs`. Only an unshifted batch shares its bytes. */
  shifted(shiftMs: number, floorMs: number): Batch {
    if (shiftMs === 0 && floorMs === 0) return this;
    return new Batch(
      this.content.map(({ track, timeMs, payload }) => ({
        track,
        timeMs: Math.max(floorMs, timeMs + shiftMs),
        payload,
      })),
    );
  }

  #view(key: string, keep: (packet: Packet) => boolean): Batch {
    this.#views ??= new Map();
    let view = this.#views.get(key);
    if (view === undefined) {
      this.#views.set(key, view = this.content.every(keep) ? this : new Batch(this.content.filter(keep)));
    }
    return view;
  }
}
