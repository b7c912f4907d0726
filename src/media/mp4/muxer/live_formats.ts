import { describeTrack, fitsMp4 } from "../../codecs/describe.ts";
import type { AudioFormat, Format } from "../../codecs/format.ts";
import { isSameFormat, makeFrame, type MediaKind, type Packet, type Track } from "../../packet.ts";

interface TrackState {
  /** The track of the latest sequence header. */
  announced?: Track;
  /** The track that `format` describes. */
  described?: Track;
  format?: Format;
}

/** Gives the MP4 format of each frame of a stream's default tracks, and works it out once for each config. */
export class LiveFormats {
  readonly #states: Record<MediaKind, TrackState> = { audio: {}, video: {} };

  /** Whether a sequence header has come, but no frame that it describes. */
  isAnnounced(kind: MediaKind): boolean {
    return this.#states[kind].announced !== undefined && this.#states[kind].format === undefined;
  }

  /** The format that a sequence header has announced for the audio, if the header alone is enough to tell it. */
  announcedAudio(): AudioFormat | undefined {
    const track = this.#states.audio.announced;
    if (track?.config === undefined || track.config.length === 0 || !fitsMp4(track)) return undefined;
    return this.formatOf(makeFrame(track, new Uint8Array(), { dtsUs: 0 })) as AudioFormat | undefined;
  }

  addHeader({ track }: Packet): void {
    const kind = track.kind as MediaKind;
    if (!isSameFormat(track, this.#states[kind].announced)) this.#states[kind] = { announced: track };
  }

  /**
   * Gives the same object until the format changes, and `undefined` until a keyframe has shown what the format is.
   *
   * @throws {MediaError} If MP4 cannot carry the codec.
   */
  formatOf(frame: Packet): Format | undefined {
    const state = this.#states[frame.track.kind as MediaKind];
    // A cached frame has no config if its encoder sent the sequence header after it.
    const isEarly = frame.track.config === undefined && state.announced?.codec === frame.track.codec;
    const track = isEarly ? state.announced! : frame.track;
    if (!isSameFormat(track, state.described)) state.format = undefined;
    state.described = track;
    return state.format ??= frame.isKeyframe ? describeTrack(track, frame) : undefined;
  }
}
