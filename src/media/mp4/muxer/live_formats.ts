import { equalBytes } from "../../../base/bytes.ts";
import { describeTrack } from "../../codecs/describe.ts";
import type { Format } from "../../codecs/format.ts";
import { codecOf, standsAlone } from "../../flv/tag_body.ts";
import type { MediaKind, Packet } from "../../packet.ts";

interface TrackState {
  header?: Packet;
  codec?: string;
  format?: Format;
}

/** Follows the headers of a stream's default tracks, to say what format each frame has. */
export class LiveFormats {
  readonly #tracks: Record<MediaKind, TrackState> = { audio: {}, video: {} };

  /** Whether a header has come, and no frame that it describes. */
  isAnnounced(kind: MediaKind): boolean {
    return this.#tracks[kind].header !== undefined && this.#tracks[kind].format === undefined;
  }

  addHeader(header: Packet): void {
    const kind = header.track as MediaKind;
    if (!equalBytes(this.#tracks[kind].header?.payload, header.payload)) this.#tracks[kind] = { header };
  }

  /**
   * The same object until the format changes. Nothing for a frame that cannot be decoded from here on.
   *
   * @throws {MediaError} If HLS cannot carry its codec.
   */
  formatOf(frame: Packet): Format | undefined {
    const track = this.#tracks[frame.track as MediaKind];
    const codec = codecOf(frame);
    if (codec !== track.codec) [track.codec, track.format] = [codec, undefined];
    return track.format ??= standsAlone(frame) ? describeTrack(track.header, frame) : undefined;
  }
}
