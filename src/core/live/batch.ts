import { EncodedOnce } from "../../base/encoded_once.ts";
import type { Capabilities } from "../../media/flv/capabilities.ts";
import { isEnhanced, trackIdOf } from "../../media/flv/enhanced.ts";
import { inspectPayload, isFrame } from "../../media/flv/tag_body.ts";
import type { Packet, Track } from "../../media/packet.ts";

/** Packets that go out in one write. */
export class Batch extends EncodedOnce<readonly Packet[]> {
  #views: Map<string, Batch> | undefined;
  #frames: readonly Packet[] | undefined;
  #isEnhanced: boolean | undefined;
  #hasExtraVideo: boolean | undefined;

  /** The audio and video frames, without headers and data. */
  get frames(): readonly Packet[] {
    return this.#frames ??= this.content.filter((packet) => isFrame(inspectPayload(packet)));
  }

  get hasExtraVideo(): boolean {
    return this.#hasExtraVideo ??= this.content.some((packet) => packet.track === "video" && trackIdOf(packet) !== 0);
  }

  adaptedTo(capabilities: Capabilities): Batch {
    if (!(this.#isEnhanced ??= this.content.some(isEnhanced))) return this;
    return this.#view(capabilities.key, (packet) => capabilities.adapt(packet));
  }

  without(track: Track): Batch {
    return this.#view(track, (packet) => packet.track === track ? undefined : packet);
  }

  /** For a viewer that waits for the default track's keyframe: it still needs the video's headers. */
  withoutVideoFrames(): Batch {
    const isWanted = (packet: Packet) =>
      packet.track !== "video" || inspectPayload(packet).role === "header" || trackIdOf(packet) !== 0;
    return this.#view("pictures", (packet) => isWanted(packet) ? packet : undefined);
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

  #view(key: string, convert: (packet: Packet) => Packet | undefined): Batch {
    this.#views ??= new Map();
    let view = this.#views.get(key);
    if (view === undefined) {
      const converted = this.content.map(convert);
      const isSame = converted.every((packet, at) => packet === this.content[at]);
      this.#views.set(key, view = isSame ? this : new Batch(converted.filter((packet) => packet !== undefined)));
    }
    return view;
  }
}
