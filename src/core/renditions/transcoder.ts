/** What the core needs of ffmpeg. `src/transcode` implements it. */

import { makeTrack, type Packet, type Track } from "../../media/packet.ts";

/** AAC-LC at 48 kHz in stereo. All AAC that the server makes is on this track, so it can be announced before it comes. */
export const AAC_TRACK: Track = makeTrack("audio", "mp4a", Uint8Array.of(0x11, 0x90));

/** What a track is encoded to. Audio is 48 kHz stereo. Video is H.264 without B-frames, with keyframes on the input's. */
export type Target = { readonly codec: "mp4a" | "Opus" } | VideoTarget;

export interface VideoTarget {
  readonly codec: "avc1";
  /** A smaller picture keeps its own height. */
  readonly height?: number;
  /** By default the bit rate follows the picture, at a fixed quality. */
  readonly kbps?: number;
  /** Frames are dropped to stay under this rate. */
  readonly fps?: number;
}

export interface EncodeRequest {
  /** The frames of one track in one format, from a keyframe on. They are read no faster than the encoder takes them. */
  readonly frames: AsyncIterable<readonly Packet[]>;
  /** All are of the track's kind. The track is decoded once for all of them. */
  readonly targets: readonly Target[];
  /** Ends the encoder at once. */
  readonly signal: AbortSignal;
  /** Takes a frame of `targets[index]`. It is shown at the same time as the input that it was made from. */
  onFrame(index: number, frame: Packet): void;
}

/** A PNG or JPEG file, and the video to make of it. */
export interface Still {
  readonly image: Uint8Array;
  /** The picture is fitted into this, with black around it. By default it keeps its size, up to 1080 lines. */
  readonly size: { readonly width: number; readonly height: number } | undefined;
  readonly fps: number;
  readonly frameCount: number;
}

/** Each method rejects with a `Refusal` that says in one sentence what went wrong. */
export interface Transcoder {
  /** Whether there is an ffmpeg. Asking starts no process. */
  readonly isAvailable: boolean;
  /** Resolves when the input has ended and every frame has come out, or when the signal aborts. */
  encode(request: EncodeRequest): Promise<void>;
  /** Makes a JPEG file of a keyframe at each height. None is larger than the keyframe, whose size `undefined` keeps. */
  jpegs(keyframe: Packet, heights: readonly (number | undefined)[]): Promise<Uint8Array[]>;
  /** Makes one GOP of H.264. */
  still(still: Still): Promise<Packet[]>;
}

export const NO_FFMPEG = "This needs ffmpeg: install it (apt install ffmpeg), or name it with --ffmpeg.";
