import { EncodedOnce } from "../../base/encoded_once.ts";
import { type Capabilities, suitsEveryReceiver } from "../../media/flv/capabilities.ts";
import { isHeader, type Packet, type TrackKind } from "../../media/packet.ts";

/** Packets that go out in one write. Subscribers share a batch, and with it its encodings and its filtered views. */
export class Batch extends EncodedOnce<readonly Packet[]> {
  #views: Map<string, Batch> | undefined;
  #frames: readonly Packet[] | undefined;
  #isPlain: boolean | undefined;
  #hasExtraVideo: boolean | undefined;

  /** The audio and video frames, without headers and data. */
  get frames(): readonly Packet[] {
    return this.#frames ??= this.content.every(isFrame) ? this.content : this.content.filter(isFrame);
  }

  get hasExtraVideo(): boolean {
    return this.#hasExtraVideo ??= this.content.some(({ track }) => track.kind === "video" && track.id !== 0);
  }

  adaptedTo(capabilities: Capabilities): Batch {
    this.#isPlain ??= this.content.every(suitsEveryReceiver);
    if (this.#isPlain) return this;
    return this.#view(capabilities.key, (packet) => capabilities.adapt(packet));
  }

  without(kind: TrackKind): Batch {
    return this.#view(kind, (packet) => packet.track.kind === kind ? undefined : packet);
  }

  /** For a viewer that waits for the default track's keyframe: it still needs the video's headers. */
  withoutVideoFrames(): Batch {
    const isWanted = (packet: Packet) => packet.track.kind !== "video" || isHeader(packet) || packet.track.id !== 0;
    return this.#view("video frames", (packet) => isWanted(packet) ? packet : undefined);
  }

  /** The same packets on another timeline, none earlier than `floorMs`. Only an unshifted batch shares its bytes. */
  shifted(shiftMs: number, floorMs: number): Batch {
    if (shiftMs === 0 && floorMs === 0) return this;
    return new Batch(this.content.map((packet) => packet.shifted(shiftMs, floorMs)));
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

function isFrame({ role }: Packet): boolean {
  return role === "frame";
}
