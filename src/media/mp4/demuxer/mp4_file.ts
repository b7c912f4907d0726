import { type ByteSource, type MediaCursor, MediaError, type MediaFile } from "../../media_file.ts";
import { FLV_CODEC_MP3, FRAME_HEADER_BYTES, parseFrameHeader } from "../../mp3/frame_header.ts";
import { type Box, invalidMp4 } from "../box.ts";
import { BoxScanner } from "./box_scanner.ts";
import { mp3Codec } from "./codecs.ts";
import { FragmentWalk } from "./fragment_walk.ts";
import { chooseTracks } from "./movie.ts";
import { Mp4Cursor } from "./mp4_cursor.ts";
import { MAX_FILE_BYTES, MAX_TRACK_MS } from "./sample_index.ts";
import { indexSampleTables } from "./sample_tables.ts";
import { type IndexedTrack, TrackBuilder } from "./track_builder.ts";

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
    throw new MediaError("no-supported-track", `The MP4 file has no track that FLV can carry: it holds ${found}`);
  }

  const warnings = unsupported ? [`Playing without ${unsupported}, which cannot be carried`] : [];
  const builders: TrackBuilder[] = [];
  for (const header of headers) {
    const builder = new TrackBuilder(header, source.sizeBytes, !!mvex);
    try {
      await indexSampleTables(builder, scanner);
      builders.push(builder);
    } catch (error) {
      if (header.trackId === 0 || !(error instanceof MediaError)) throw error;
      warnings.push(`Playing without a further ${header.kind} track. ${error.message}`);
    }
  }
  const walk = mvex && await FragmentWalk.start(mvex, builders, scanner);

  const tracks: IndexedTrack[] = [];
  for (const builder of builders) {
    const track = builder.finish();
    if (track) tracks.push(await withTrueMp3Format(track, source));
    else warnings.push(`The ${builder.header.kind} track has no whole sample`);
  }
  if (!tracks.some(isDefault)) throw invalidMp4("it holds no whole sample");
  return new Mp4File(tracks, source.sizeBytes, walk, warnings.join("; ") || undefined);
}

function isDefault({ trackId }: IndexedTrack): boolean {
  return trackId === 0;
}

async function loadMoov(scanner: BoxScanner): Promise<Box> {
  for (let box = await scanner.next(); box; box = await scanner.next()) {
    if (box.type !== "moov") continue;
    const moov = await scanner.load(box);
    if (moov.find("cmov")) throw invalidMp4("its moov box is compressed");
    moov.require("mvhd");
    return moov;
  }
  throw invalidMp4("it has no moov box, so it is unfinished or of another format");
}

/** An MP3 sample entry always says stereo, so the format is read from the first frame. */
async function withTrueMp3Format(track: IndexedTrack, source: ByteSource): Promise<IndexedTrack> {
  if (track.codecs.length > 1 || track.codecs[0].metadata.audiocodecid !== FLV_CODEC_MP3) return track;
  const frame = parseFrameHeader(await source.read(track.samples.fileOffset(0), FRAME_HEADER_BYTES), 0);
  return frame ? { ...track, codecs: [mp3Codec(frame.sampleRateHz, frame.channelCount)] } : track;
}

class Mp4File implements MediaFile {
  readonly durationMs: number;
  readonly metadata: Readonly<Record<string, unknown>>;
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
  ) {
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
    const entryIndex = leader?.samples.keyframeAtOrBefore(
      leader.samples.countBefore(targetMs - leader.startMs + 1) - 1,
    ) ?? 0;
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
