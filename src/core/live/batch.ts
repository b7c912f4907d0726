import { EncodedOnce } from "../../base/encoded_once.ts";
import { type Capabilities, suitsEveryReceiver } from "../../media/flv/capabilities.ts";
import { isHeader, type Packet, type TrackKind } from "../../media/packet.ts";
import type { Notices } from "./notices.ts";
import { noteRefusedTracks, type Receiver } from "./refused_tracks.ts";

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

  /** Tracks that are left out for their codec are added to `notices`, as refused by this kind of receiver. */
  adaptedTo(capabilities: Capabilities, receiver: Receiver, notices: Notices | undefined): Batch {
    this.#isPlain ??= this.content.every(suitsEveryReceiver);
    if (this.#isPlain) return this;
    const adapted = this.#view(capabilities.key, (packet) => capabilities.adapt(packet));
    if (notices !== undefined && adapted.content.length < this.content.length) {
      noteRefusedTracks(this.content, capabilities, receiver, notices);
    }
    return adapted;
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
