/** Writes fragmented MP4 (ISO 14496-12) as HLS wants it: a header with no samples, then fragments that stand alone. */

import { bigEndian, type Bytes, concatBytes, joinBytes } from "../../../base/bytes.ts";
import type { AudioFormat, Format, VideoFormat } from "../../codecs/format.ts";
import type { Rotation } from "../../packet.ts";
import { BOX_HEADER_BYTES } from "../box.ts";
import { SampleFlag, TfhdFlag, TrunFlag } from "../fragment_flags.ts";

export interface Sample {
  readonly data: Uint8Array;
  readonly durationTicks: number;
  readonly compositionTicks: number;
  readonly isKeyframe: boolean;
}

/** One track's samples in one fragment. */
export interface TrackRun {
  readonly trackId: number;
  readonly startTicks: number;
  readonly samples: readonly Sample[];
}

export interface MovieTrack {
  readonly id: number;
  readonly format: Format;
}

/** An ID3 tag that a player hands to its page when playback reaches `timeMs`. */
export interface TimedTag {
  readonly timeMs: number;
  readonly id3: Uint8Array;
}

const VIDEO_TICKS_PER_SECOND = 90_000;
const MOVIE_TICKS_PER_SECOND = 1000;
/** 1.0, as 16.16 and 8.8 fixed-point numbers. */
const ONE = 0x10000;
const FULL_VOLUME = 0x100;
const IDENTITY_MATRIX = u32(ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000);
const ENABLED_AND_IN_MOVIE = 3;
const SELF_CONTAINED = 1;
const LANGUAGE_UNDETERMINED = 0x55c4;
const VERSION_1 = 1 << 24;
const RUN_FLAGS = TrunFlag.dataOffset | TrunFlag.durations | TrunFlag.sizes | TrunFlag.flags | TrunFlag.compositions;
const RUN_ENTRY_BYTES = 16;
/** From the Alliance for Open Media's "Carriage of ID3 Timed Metadata in CMAF", which Apple's players and hls.js read. */
const ID3_SCHEME = "https://aomedia.org/emsg/ID3";
const UNKNOWN_DURATION = 0xffffffff;
/** An event's id is its fragment's number times this, plus its place in the fragment. Players skip an id they have seen. */
export const MAX_TAGS_PER_FRAGMENT = 256;
/** A traf with a tfhd, a tfdt and an empty trun; a moof with an mfhd. */
const TRAF_BYTES = 64;
const MOOF_BYTES = 24;

export function ticksPerSecond(format: Format): number {
  return format.kind === "video" ? VIDEO_TICKS_PER_SECOND : format.sampleRateHz;
}

/** `fragmentTrackIds` lists every track that a fragment may have. */
export function encodeMovieHeader(tracks: readonly MovieTrack[], fragmentTrackIds: readonly number[]): Uint8Array {
  return joinBytes(
    box("ftyp", "iso6", u32(0), "iso6", "mp41"),
    box(
      "moov",
      box(
        "mvhd",
        u32(0, 0, 0, MOVIE_TICKS_PER_SECOND, 0, ONE, FULL_VOLUME << 16, 0, 0),
        IDENTITY_MATRIX,
        u32(0, 0, 0, 0, 0, 0, Math.max(...fragmentTrackIds) + 1),
      ),
      ...tracks.map(trak),
      box("mvex", ...fragmentTrackIds.map((id) => box("trex", u32(0, id, 1, 0, 0, 0)))),
    ),
  );
}

export function encodeFragment(
  sequenceNumber: number,
  runs: readonly TrackRun[],
  tags: readonly TimedTag[],
): Uint8Array {
  const moofBytes = runs.reduce((sum, run) => sum + TRAF_BYTES + run.samples.length * RUN_ENTRY_BYTES, MOOF_BYTES);
  let dataOffset = moofBytes + BOX_HEADER_BYTES;
  const trafs = runs.map(({ trackId, startTicks, samples }) => {
    const runOffset = dataOffset;
    const entries = new DataView(new ArrayBuffer(samples.length * RUN_ENTRY_BYTES));
    samples.forEach(({ data, durationTicks, compositionTicks, isKeyframe }, index) => {
      const at = index * RUN_ENTRY_BYTES;
      entries.setUint32(at, durationTicks);
      entries.setUint32(at + 4, data.length);
      entries.setUint32(at + 8, isKeyframe ? SampleFlag.independent : SampleFlag.dependent | SampleFlag.notSync);
      entries.setInt32(at + 12, compositionTicks);
      dataOffset += data.length;
    });
    return box(
      "traf",
      box("tfhd", u32(TfhdFlag.baseIsMoof, trackId)),
      box("tfdt", u32(VERSION_1), bigEndian(startTicks, 8)),
      box("trun", u32(VERSION_1 | RUN_FLAGS, samples.length, runOffset), new Uint8Array(entries.buffer)),
    );
  });
  return concatBytes([
    ...tags.map((tag, at) => emsg(tag, sequenceNumber * MAX_TAGS_PER_FRAGMENT + at)),
    box("moof", box("mfhd", u32(0, sequenceNumber)), ...trafs),
    u32(dataOffset - moofBytes),
    "mdat",
    ...runs.flatMap(({ samples }) => samples.map(({ data }) => data)),
  ]);
}

function emsg({ timeMs, id3 }: TimedTag, id: number): Uint8Array {
  const timing = [u32(VERSION_1, MOVIE_TICKS_PER_SECOND), bigEndian(timeMs, 8), u32(UNKNOWN_DURATION, id)];
  // The scheme and an empty value each end with a zero.
  return box("emsg", ...timing, ID3_SCHEME, [0, 0], id3);
}

/** Turns the picture clockwise about its top left corner, and moves it back into view. */
function turningMatrix(degrees: Rotation, { width, height }: VideoFormat): Uint8Array {
  const [cos, sin, x, y] = { 90: [0, 1, height, 0], 180: [-1, 0, width, height], 270: [0, -1, 0, width] }[degrees];
  return u32(cos * ONE, sin * ONE, 0, -sin * ONE, cos * ONE, 0, x * ONE, y * ONE, 0x40000000);
}

function trak({ id, format }: MovieTrack): Uint8Array {
  const isVideo = format.kind === "video";
  const size = isVideo ? u32(format.width * ONE, format.height * ONE) : u32(0, 0);
  const matrix = isVideo && format.rotationDegrees ? turningMatrix(format.rotationDegrees, format) : IDENTITY_MATRIX;
  const volume = isVideo ? 0 : FULL_VOLUME << 16;
  return box(
    "trak",
    box("tkhd", u32(ENABLED_AND_IN_MOVIE, 0, 0, id, 0, 0, 0, 0, 0, volume), matrix, size),
    box(
      "mdia",
      box("mdhd", u32(0, 0, 0, ticksPerSecond(format), 0, LANGUAGE_UNDETERMINED << 16)),
      box("hdlr", u32(0, 0), isVideo ? "vide" : "soun", u32(0, 0, 0), [0]),
      box(
        "minf",
        isVideo ? box("vmhd", u32(1, 0, 0)) : box("smhd", u32(0, 0)),
        box("dinf", box("dref", u32(0, 1), box("url ", u32(SELF_CONTAINED)))),
        box(
          "stbl",
          box("stsd", u32(0, 1), sampleEntry(format)),
          ...["stts", "stsc", "stco"].map((type) => box(type, u32(0, 0))),
          box("stsz", u32(0, 0, 0)),
        ),
      ),
    ),
  );
}

function sampleEntry(format: Format): Uint8Array {
  const fields = format.kind === "video" ? visualFields(format) : soundFields(format);
  // Chromium takes a picture's shape from the container, whatever the codec says.
  const aspect = format.kind === "video" && format.pixelAspect ? box("pasp", u32(...format.pixelAspect)) : [];
  return box(format.entryType, u32(0, 1), fields, box(format.configType, format.config), aspect);
}

/** The size, 72 dots an inch, one frame a sample, no compressor's name, and 24 bits of colour. */
function visualFields({ width, height }: VideoFormat): Uint8Array {
  const lead = u32(0, 0, 0, 0, width * ONE + height, 72 * ONE, 72 * ONE, 0);
  return joinBytes(lead, [0, 1], new Uint8Array(32), u32(24 * ONE + 0xffff));
}

/** A rate that does not fit is 0, and is then taken from the configuration. */
function soundFields({ channelCount, sampleRateHz }: AudioFormat): Uint8Array {
  return u32(0, 0, channelCount * ONE + 16, 0, sampleRateHz < ONE ? sampleRateHz * ONE : 0);
}

function box(type: string, ...parts: readonly Bytes[]): Uint8Array {
  return joinBytes(u32(parts.reduce((sum, part) => sum + part.length, BOX_HEADER_BYTES)), type, ...parts);
}

function u32(...values: readonly number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(4 * values.length));
  values.forEach((value, at) => view.setUint32(4 * at, value));
  return new Uint8Array(view.buffer);
}
