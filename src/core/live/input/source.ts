import { type TrackInfo, trackInfoOf } from "../../../media/codecs/describe.ts";
import { carriesCaptions } from "../../../media/codecs/sei.ts";
import { MAX_PREFIX_BYTES } from "../../../media/flv/muxer.ts";
import { MAX_PAYLOAD_BYTES } from "../../../media/media_file.ts";
import { isHeader, isSameFormat, type Packet, type Track, trackKey } from "../../../media/packet.ts";
import type { Notify } from "../../../media/repair/findings.ts";
import type { FanOut } from "../fan_out.ts";
import { MAX_HEADERS, MAX_HEADERS_BYTES, StreamHeaders } from "../stream_headers.ts";
import type { Timeline } from "../timeline.ts";
import { DefaultTracks } from "./default_tracks.ts";
import { LiveIntake } from "./live_intake.ts";

export interface Output {
  readonly timeline: Timeline;
  readonly fanOut: FanOut;
  tracksChanged(): void;
}

/** Takes in the packets of one publisher, or of a fallback. It keeps that one's own headers, metadata and tracks. */
export class Source {
  readonly headers: StreamHeaders = new StreamHeaders();
  /** The tracks that have had a keyframe, video first and then by id. A change makes a new array. */
  tracks: readonly TrackInfo[] = [];
  /** Set while this source is the one that subscribers get. */
  output: Output | undefined;
  readonly #notify: Notify;
  readonly #defaultTracks = new DefaultTracks();
  readonly #intake: LiveIntake;
  /** What each entry of `tracks` describes, by `trackKey`. */
  readonly #described = new Map<string, Track>();

  constructor(notify: Notify) {
    this.#notify = notify;
    this.#intake = new LiveIntake((packet) => {
      if (packet.role === "frame") this.#writeFrame(packet);
      else this.writeAt(packet, this.output?.timeline.placeOther(packet.timeMs) ?? 0);
    }, notify);
  }

  write(written: Packet): void {
    const maxBytes = MAX_PAYLOAD_BYTES - (written.payload.cameAsFlv ? 0 : MAX_PREFIX_BYTES);
    if (written.sizeBytes > maxBytes) {
      return this.#notify(
        "oversized-packet",
        `a packet of ${written.sizeBytes} bytes is left out: the limit is ${maxBytes}`,
      );
    }
    for (const numbered of this.#defaultTracks.accept(written)) this.#intake.write(numbered);
  }

  /** Passes on a picture that is waiting for more slices. Call it when no more will be written. */
  flush(): void {
    this.#intake.flush();
  }

  /** Writes a packet that is not a frame. `timeMs` is on the stream's timeline. */
  writeAt(packet: Packet, timeMs: number): void {
    if (packet.role === "data-clear") {
      this.headers.clear(packet);
      return this.output?.fanOut.headersChanged(false);
    }
    if (packet.role === "data-keyframe") this.#keep(packet);
    else if (isHeader(packet) && this.#keep(packet) === "repeated") return;
    this.output?.fanOut.write(packet.at(timeMs));
  }

  #writeFrame(frame: Packet): void {
    this.output?.fanOut.write(this.output.timeline.placeFrame(frame, performance.now()));
    if (frame.isKeyframe) this.#describe(frame);
    if (frame.track.kind === "video") this.#lookForCaptions(frame);
  }

  /** Some encoders send caption data only while there is text, so any frame may be the first to have it. */
  #lookForCaptions(frame: Packet): void {
    const info = this.tracks[0];
    if (info?.kind !== "video" || info.id !== frame.track.id || info.hasCaptions || !carriesCaptions(frame)) return;
    this.tracks = this.tracks.with(0, { ...info, hasCaptions: true });
    this.output?.tracksChanged();
  }

  #describe(frame: Packet): void {
    const { track } = frame;
    const key = trackKey(track);
    const old = this.#described.get(key);
    if (old === track) return;
    this.#described.set(key, track);
    if (isSameFormat(track, old)) return;
    this.tracks = [...this.tracks.filter((info) => trackKey(info) !== key), trackInfoOf(frame)]
      .sort((a, b) => a.kind === b.kind ? a.id - b.id : a.kind === "video" ? -1 : 1);
    this.output?.tracksChanged();
  }

  #keep(header: Packet): ReturnType<StreamHeaders["set"]> {
    const outcome = this.headers.set(header);
    if (outcome === "full") {
      this.#notify(
        "too-many-headers",
        `joiners get only ${MAX_HEADERS} headers and data keyframes, of ${MAX_HEADERS_BYTES} bytes in all`,
      );
    } else if (outcome !== "repeated") {
      this.output?.fanOut.headersChanged(outcome === "changed" && header.role === "sequence-header");
    }
    return outcome;
  }
}
