import { type Box, invalidMp4 } from "./box.ts";
import { type Codec, describeSampleEntry, type TrackKind } from "./codecs.ts";
import { type Edit, parseEdit } from "./edit_list.ts";
import { MAX_DESCRIPTIONS } from "./sample_index.ts";

export const MAX_TRACKS = 256;

/** The largest sample entry, which bounds the codec header that is sent to every viewer. */
export const MAX_SAMPLE_ENTRY_BYTES = 256 * 1024;

const HANDLER_TYPES: Record<TrackKind, string> = { video: "vide", audio: "soun" };
const TRACK_ENABLED = 1;

/** What the moov box says of a track that can be carried. */
export interface TrackHeader {
  readonly kind: TrackKind;
  readonly id: number;
  readonly ticksPerSecond: number;
  readonly edit: Edit;
  /** One for each sample description. */
  readonly codecs: readonly Codec[];
  readonly stbl: Box;
}

export interface TrackChoice {
  readonly header: TrackHeader | undefined;
  /** The codecs that were found, where none of them can be carried. */
  readonly unsupported: readonly string[];
}

/** Takes the first enabled track of a kind that can be carried or, failing that, the first disabled one. */
export function chooseTrack(moov: Box, kind: TrackKind): TrackChoice {
  const traks = moov.all("trak");
  if (traks.length > MAX_TRACKS) throw invalidMp4(`it has ${traks.length} tracks and the limit is ${MAX_TRACKS}`);
  const candidates = traks.filter((trak) => trak.find("mdia")?.find("hdlr")?.fourCc(8) === HANDLER_TYPES[kind]);
  const isEnabled = (trak: Box) => trak.require("tkhd").flags & TRACK_ENABLED;
  const unsupported = new Set<string>();
  for (const trak of candidates.sort((a, b) => isEnabled(b) - isEnabled(a))) {
    const mdia = trak.require("mdia");
    const stbl = mdia.require("minf").require("stbl");
    const descriptions = sampleEntries(stbl).map((entry) => describeSampleEntry(kind, entry));
    const codecs = descriptions.filter((description) => typeof description !== "string");
    if (codecs.length < descriptions.length) {
      for (const description of descriptions) if (typeof description === "string") unsupported.add(description);
      continue;
    }
    const ticksPerSecond = fieldAfterDates(mdia.require("mdhd"));
    if (ticksPerSecond === 0) throw invalidMp4(`the ${kind} track has a time scale of 0`);
    const id = fieldAfterDates(trak.require("tkhd"));
    const edit = parseEdit(trak, fieldAfterDates(moov.require("mvhd")));
    return { header: { kind, id, ticksPerSecond, edit, codecs, stbl }, unsupported: [] };
  }
  return { header: undefined, unsupported: [...unsupported] };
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
