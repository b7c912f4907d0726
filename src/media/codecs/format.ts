import type { Rotation } from "../packet.ts";

/** What MP4 and HLS need to know of a track, all of it learned from the codec's own bytes. */
interface FormatBase {
  /** The sample entry's type, and the box in it that configures a decoder. */
  readonly entryType: string;
  readonly configType: string;
  readonly config: Uint8Array;
  /** As RFC 6381 spells it, for a playlist's CODECS. */
  readonly codecString: string;
}

export interface VideoFormat extends FormatBase {
  readonly kind: "video";
  readonly width: number;
  readonly height: number;
  /** A pixel's width and height, where the codec states them. */
  readonly pixelAspect?: readonly [number, number];
  readonly rotationDegrees?: Rotation;
  /** The transfer characteristics as ITU-T H.273 numbers them, where the codec states them. They tell HDR from SDR. */
  readonly transfer?: number;
  /** A frame as MP4 wants it, which may be empty. */
  toSample(frame: Uint8Array): Uint8Array;
  /** Puts the configuration inside a sample, for the codecs whose keyframes need not carry it. */
  withConfig?(sample: Uint8Array): Uint8Array;
}

export interface AudioFormat extends FormatBase {
  readonly kind: "audio";
  readonly sampleRateHz: number;
  readonly channelCount: number;
  /** A frame that decodes to silence, for the codecs in which we can write one. */
  readonly silentFrame?: Uint8Array;
  /** The frames of one message, each with its length at `sampleRateHz`. */
  toSamples(frame: Uint8Array): { readonly data: Uint8Array; readonly durationTicks: number }[];
}

export type Format = VideoFormat | AudioFormat;

/** Gives `undefined` if these bytes do not tell enough. `header` is the track's config, and empty if it has none. */
export type Describer<T extends Format> = (header: Uint8Array, firstFrame: Uint8Array) => T | undefined;
