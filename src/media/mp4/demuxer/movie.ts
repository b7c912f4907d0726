import { MediaError } from "../../media_file.ts";
import type { MediaKind, Rotation } from "../../packet.ts";
import { type Box, invalidMp4 } from "../box.ts";
import { type Codec, describeSampleEntry } from "./codecs.ts";
import { type Edit, parseEdits } from "./edit_list.ts";
import { MAX_DESCRIPTIONS } from "./sample_index.ts";

const MAX_TRACKS = 256;
/** The limit for each kind of track. Every track is indexed, whether or not anyone asks for it. */
const MAX_PLAYED_TRACKS = 6;

/** The largest sample entry, which bounds the sequence header that is sent to every viewer. */
const MAX_SAMPLE_ENTRY_BYTES = 256 * 1024;

const HANDLER_TYPES: Record<MediaKind, string> = { video: "vide", audio: "soun" };
const SUBTITLE_HANDLERS = ["sbtl", "subt", "subp", "clcp"];
const TRACK_ENABLED = 1;
const MATRIX_BYTES = 36;

/** What the moov box says of a track that can be carried. */
export interface TrackHeader {
  readonly kind: MediaKind;
  /** The track's id in the file. */
  readonly id: number;
  /** The number that viewers see, which is 0 for the default track of its kind. */
  readonly trackId: number;
  readonly ticksPerSecond: number;
  readonly edits: readonly Edit[];
  /** What `TrackBuilder` applies: the only edit or, where there are several, one that keeps all the media. */
  readonly edit: Edit;
  /** One for each sample description. */
  readonly codecs: readonly Codec[];
  readonly stbl: Box;
}

export interface TrackChoice {
  readonly headers: readonly TrackHeader[];
  /** The codecs of the tracks that cannot be carried. */
  readonly unsupported: readonly string[];
  /** Why other tracks are left out, each as a sentence. */
  readonly problems: readonly string[];
}

/**
 * Takes the tracks of a kind that can be carried. The default is the first that is enabled or, failing that, the first.
 */
export function chooseTracks(moov: Box, kind: MediaKind): TrackChoice {
  const traks = moov.all("trak");
  if (traks.length > MAX_TRACKS) throw invalidMp4(`it has ${traks.length} tracks and the limit is ${MAX_TRACKS}`);
  const candidates = traks.filter((trak) => trak.find("mdia")?.find("hdlr")?.fourCc(8) === HANDLER_TYPES[kind]);
  const isEnabled = (trak: Box) => trak.require("tkhd").flags & TRACK_ENABLED;
  const unsupported = new Set<string>();
  const problems = new Set<string>();
  const headers: TrackHeader[] = [];
  for (const trak of candidates.sort((a, b) => isEnabled(b) - isEnabled(a))) {
    if (headers.length === MAX_PLAYED_TRACKS) {
      problems.add(
        `Playing without ${kind} (${
          entryTypeOf(trak)
        }) past the first ${MAX_PLAYED_TRACKS} ${kind} tracks. Put it in a file of its own`,
      );
      continue;
    }
    try {
      const header = parseTrack(moov, trak, kind, headers.length, unsupported);
      if (header !== undefined) headers.push(header);
    } catch (error) {
      // A broken track other than the default one does not stop the file from playing.
      if (headers.length === 0 || !(error instanceof MediaError)) throw error;
      problems.add(brokenTrackWarning(kind, entryTypeOf(trak), error));
    }
  }
  return { headers, unsupported: [...unsupported], problems: [...problems] };
}

export function brokenTrackWarning(kind: MediaKind, codec: string, error: MediaError): string {
  return `Playing without a further ${kind} track (${codec}). ${error.message}. Write the file again, as with ffmpeg -c copy`;
}

/** The formats of the subtitle and caption tracks, none of which can be carried. Chapter lists are not counted. */
export function subtitleFormats(moov: Box): string[] {
  const traks = moov.all("trak").filter((trak) =>
    SUBTITLE_HANDLERS.includes(trak.find("mdia")?.find("hdlr")?.fourCc(8) ?? "")
  );
  return [...new Set(traks.map(entryTypeOf))];
}

function entryTypeOf(trak: Box): string {
  try {
    return sampleEntries(trak.require("mdia").require("minf").require("stbl"))[0].type;
  } catch (error) {
    if (error instanceof MediaError) return "unreadable";
    throw error;
  }
}

function parseTrack(
  moov: Box,
  trak: Box,
  kind: MediaKind,
  trackId: number,
  unsupported: Set<string>,
): TrackHeader | undefined {
  const mdia = trak.require("mdia");
  const stbl = mdia.require("minf").require("stbl");
  const rotation = kind === "video" ? rotationOf(trak.require("tkhd"), moov.require("mvhd")) : undefined;
  const descriptions = sampleEntries(stbl).map((entry) => describeSampleEntry(kind, entry, trackId, rotation));
  const codecs = descriptions.filter((description) => typeof description !== "string");
  for (const description of descriptions) if (typeof description === "string") unsupported.add(description);
  if (codecs.length < descriptions.length) return undefined;
  const ticksPerSecond = fieldAfterDates(mdia.require("mdhd"));
  if (ticksPerSecond === 0) throw invalidMp4(`the ${kind} track has a time scale of 0`);
  const id = fieldAfterDates(trak.require("tkhd"));
  const edits = parseEdits(trak, fieldAfterDates(moov.require("mvhd")), ticksPerSecond);
  const edit = edits.length === 1 ? edits[0] : { delayMs: 0, startTicks: 0, durationMs: Infinity };
  return { kind, id, trackId, ticksPerSecond, edits, edit, codecs, stbl };
}

/** The track and the movie each have a matrix. Their turns add up, and are rounded to a quarter. */
function rotationOf(tkhd: Box, mvhd: Box): Rotation | undefined {
  const quarters = (box: Box, matrixAt: number): number => {
    const at = matrixAt + (box.version === 1 ? 12 : 0);
    if (box.bytes.length < at + MATRIX_BYTES) return 0;
    const [a, b, c, d] = [0, 4, 12, 16].map((offset) => box.i32(at + offset));
    // A mirror is not carried, and must not be taken for half a turn.
    if (a * d < 0 && b * c === 0) return 0;
    return Math.round(Math.atan2(b, a) / (Math.PI / 2));
  };
  return ([undefined, 90, 180, 270] as const)[quarters(tkhd, 40) + quarters(mvhd, 36) & 3];
}

function sampleEntries(stbl: Box): Box[] {
  const stsd = stbl.require("stsd");
  const count = stsd.u32(4);
  if (count > MAX_DESCRIPTIONS) {
    throw invalidMp4(`a track has ${count} sample descriptions and the limit is ${MAX_DESCRIPTIONS}`);
  }
  const entries = [...stsd.children(8).take(count)];
  if (entries.length === 0) throw invalidMp4("a track has no sample description");
  if (entries.some((entry) => entry.bytes.length > MAX_SAMPLE_ENTRY_BYTES)) {
    throw invalidMp4(`a sample description has over ${MAX_SAMPLE_ENTRY_BYTES} bytes`);
  }
  return entries;
}

/** The time scale of mvhd and mdhd, or the track number of tkhd: each follows two dates, of 32 or 64 bits. */
function fieldAfterDates(box: Box): number {
  return box.u32(box.version === 1 ? 20 : 12);
}
