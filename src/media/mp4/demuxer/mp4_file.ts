import { type ByteSource, type MediaCursor, MediaError, type MediaFile } from "../../media_file.ts";
import { FLV_CODEC_MP3, FRAME_HEADER_BYTES, otherLayerAt, parseFrameHeader } from "../../mp3/frame_header.ts";
import { type Box, invalidMp4 } from "../box.ts";
import { BoxScanner } from "./box_scanner.ts";
import { mp3Codec, withCodecName } from "./codecs.ts";
import { withCuts } from "./cuts.ts";
import { entryAtOrBefore } from "./entry_point.ts";
import { FragmentWalk } from "./fragment_walk.ts";
import { indexFragments } from "./fragments.ts";
import { brokenTrackWarning, chooseTracks, subtitleFormats } from "./movie.ts";
import { Mp4Cursor } from "./mp4_cursor.ts";
import { MAX_FILE_BYTES, MAX_TRACK_MS } from "./sample_index.ts";
import { indexSampleTables } from "./sample_tables.ts";
import { type IndexedTrack, TrackBuilder } from "./track_builder.ts";

const REMEDY = "Convert the file to H.264 and AAC";

/**
 * Indexes an MP4, QuickTime or F4V file, fragmented or not, for playing its video and audio tracks.
 *
 * @throws {MediaError} If the file is broken, or has no track that FLV can carry.
 */
export async function openMp4(source: ByteSource): Promise<MediaFile> {
  if (source.sizeBytes > MAX_FILE_BYTES) throw invalidMp4(`it has over ${MAX_FILE_BYTES} bytes`);
  const scanner = new BoxScanner(source);
  const moov = await loadMoov(scanner);
  const mvex = moov.find("mvex");
  const choices = [chooseTracks(moov, "video"), chooseTracks(moov, "audio")];
  const unsupported = choices.flatMap((choice) => choice.unsupported).join(", ");
  const headers = choices.flatMap((choice) => choice.headers).sort((a, b) => a.trackId - b.trackId);
  if (headers.length === 0) {
    const found = unsupported || "neither audio nor video";
    throw new MediaError(
      "no-supported-track",
      `The MP4 file has no track that FLV can carry: it holds ${found}. ${REMEDY}`,
    );
  }

  const warnings = choices.flatMap((choice) => choice.problems);
  if (unsupported) warnings.unshift(`Playing without ${unsupported}, which cannot be carried. ${REMEDY}`);
  const subtitles = subtitleFormats(moov).join(", ");
  if (subtitles) {
    warnings.push(
      `Playing without subtitles (${subtitles}). Burn them into the picture, or give them to the player as WebVTT`,
    );
  }
  const builders: TrackBuilder[] = [];
  for (const header of headers) {
    const builder = new TrackBuilder(header, source.sizeBytes, !!mvex);
    try {
      await indexSampleTables(builder, scanner);
      builders.push(builder);
    } catch (error) {
      if (header.trackId === 0 || !(error instanceof MediaError)) throw error;
      warnings.push(brokenTrackWarning(header.kind, header.codecs[0].track.codec, error));
    }
  }
  // Several edits can be applied only to a track that is indexed to its end.
  const hasCuts = headers.some(({ edits }) => edits.length > 1);
  if (mvex && hasCuts) await indexFragments(mvex, builders, scanner);
  const walk = mvex && !hasCuts ? await FragmentWalk.start(mvex, builders, scanner) : undefined;

  const tracks: IndexedTrack[] = [];
  for (const builder of builders) {
    const { header } = builder;
    let track = builder.finish();
    // A fragmented file's one edit may have been written before its length was known.
    if (track && (!mvex || hasCuts)) track = await withCuts(track, header, scanner);
    if (track) tracks.push(await withTrueMp3Format(track, source));
    else {warnings.push(
        `The ${header.kind} track (${header.codecs[0].track.codec}) has no whole sample. Copy the file again`,
      );}
  }
  if (!tracks.some(isDefault)) throw invalidMp4("it holds no whole sample");
  const damage = (): string | undefined => {
    if (!mvex) {
      return builders.some(({ isCutOff }) => isCutOff)
        ? "it is cut off or its index is damaged: some samples lie past its end"
        : undefined;
    }
    const offset = scanner.damagedOffset;
    return offset === undefined ? undefined : `it is damaged at byte ${offset}, and plays up to there`;
  };
  return new Mp4File(tracks, source.sizeBytes, walk, warnings.join("; ") || undefined, damage);
}

function isDefault({ trackId }: IndexedTrack): boolean {
  return trackId === 0;
}

export async function loadMoov(scanner: BoxScanner): Promise<Box> {
  for (let box = await scanner.next(); box; box = await scanner.next()) {
    if (box.type !== "moov") continue;
    const moov = await scanner.load(box);
    if (moov.find("cmov")) throw invalidMp4("its moov box is compressed");
    moov.require("mvhd");
    return moov;
  }
  if ((scanner.damagedOffset ?? 0) > 0) {
    throw invalidMp4(`it is damaged at byte ${scanner.damagedOffset}, with no moov box before that`);
  }
  throw invalidMp4("it has no moov box, so it is unfinished or of another format");
}

/** An MP3 sample entry always says stereo, and may hold MP2, so the format is read from the first frame. */
async function withTrueMp3Format(track: IndexedTrack, source: ByteSource): Promise<IndexedTrack> {
  if (track.codecs.length > 1 || track.codecs[0].metadata.audiocodecid !== FLV_CODEC_MP3) return track;
  const head = await source.read(track.samples.fileOffset(0), FRAME_HEADER_BYTES);
  const layer = otherLayerAt(head, 0);
  if (layer !== undefined) return { ...track, codecs: [withCodecName(track.codecs[0], layer)] };
  const frame = parseFrameHeader(head, 0);
  return frame ? { ...track, codecs: [mp3Codec(frame.sampleRateHz, frame.channelCount)] } : track;
}

class Mp4File implements MediaFile {
  readonly durationMs: number;
  readonly metadata: Readonly<Record<string, unknown>>;
  readonly #damage: () => string | undefined;
  readonly #walk: FragmentWalk | undefined;
  /**
   * The default tracks first, and video first, so that a keyframe goes out before the sound of the same millisecond.
   */
  readonly #tracks: readonly IndexedTrack[];

  constructor(
    tracks: readonly IndexedTrack[],
    fileBytes: number,
    walk: FragmentWalk | undefined,
    readonly warning: string | undefined,
    damage: () => string | undefined,
  ) {
    this.#damage = damage;
    this.#walk = walk;
    // Edits put decode times before zero and fragments may begin at any time; moving all tracks alike keeps sync.
    const originMs = Math.min(...tracks.map((track) => track.startMs));
    this.#tracks = tracks.map((track) => ({ ...track, startMs: track.startMs - originMs }));
    this.durationMs = Math.max(
      (walk?.endMs ?? originMs) - originMs,
      ...this.#tracks.map((track) => track.startMs + track.durationMs),
    );
    if (this.durationMs > MAX_TRACK_MS) throw invalidMp4(`it lasts over ${MAX_TRACK_MS} ms`);

    this.metadata = Object.assign(
      { duration: this.durationMs / 1000, filesize: fileBytes },
      ...tracks.filter(isDefault).map(trackMetadata),
      ...["video", "audio"].map((kind) => extraMetadata(kind, tracks)),
    );
  }

  get damage(): string | undefined {
    return this.#damage();
  }

  get indexBytes(): number {
    return this.#tracks.reduce((sum, track) => sum + memoryBytes(track), 0);
  }

  async seek(source: ByteSource, timeMs: number): Promise<MediaCursor> {
    const targetMs = Math.floor(timeMs);
    await this.#walk?.until(
      source,
      () => this.#tracks.every(({ startMs, samples }) => startMs + samples.timeMs(samples.count - 1) > targetMs),
    );
    // Before the first picture, sound alone decides where to start.
    const leader = targetMs > 0
      ? this.#tracks.find((track) => isDefault(track) && track.startMs <= targetMs)
      : undefined;
    const entryIndex = leader
      ? await entryAtOrBefore(leader, source, leader.samples.countBefore(targetMs - leader.startMs + 1) - 1)
      : 0;
    const startMs = leader ? leader.startMs + leader.samples.timeMs(entryIndex) : 0;
    const positions = this.#tracks.map((track) => ({
      track,
      sampleIndex: track === leader ? entryIndex : track.samples.countBefore(startMs - track.startMs),
    }));
    const usual = new Mp4Cursor(source, startMs, positions.filter(({ track }) => isDefault(track)), this.#walk);
    return Object.assign(usual, { withExtraTracks: () => new Mp4Cursor(source, startMs, positions, this.#walk) });
  }
}

function memoryBytes({ samples, codecs }: IndexedTrack): number {
  return codecs.reduce((sum, codec) => sum + (codec.track.config?.length ?? 0), samples.memoryBytes);
}

function trackMetadata({ kind, codecs, samples, durationMs, mediaBytes }: IndexedTrack): Record<string, unknown> {
  const { metadata } = codecs[samples.descriptionIndex(0)];
  if (durationMs === 0) return metadata;
  const kilobitsPerSecond = Math.round(mediaBytes * 8 / durationMs);
  if (kind === "audio") return { ...metadata, audiodatarate: kilobitsPerSecond };
  const framerate = Math.round(samples.count * 1000 / durationMs * 100) / 100;
  return { ...metadata, framerate, videoframerate: framerate, videodatarate: kilobitsPerSecond };
}

function extraMetadata(kind: string, tracks: readonly IndexedTrack[]): Record<string, unknown> {
  const extra = tracks.filter((track) => track.kind === kind && !isDefault(track));
  const byId = Object.fromEntries(extra.map((track) => [track.trackId, trackMetadata(track)]));
  return extra.length === 0 ? {} : { [`${kind}TrackIdInfoMap`]: byId };
}
