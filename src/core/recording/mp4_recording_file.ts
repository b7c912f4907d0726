import { type FileHandle, open } from "node:fs/promises";
import { equalBytes } from "../../base/bytes.ts";
import { codecName } from "../../media/codecs/names.ts";
import { type ByteSource, MediaError } from "../../media/media_file.ts";
import { BOX_HEADER_BYTES } from "../../media/mp4/box.ts";
import { BoxScanner } from "../../media/mp4/demuxer/box_scanner.ts";
import { openMp4 } from "../../media/mp4/demuxer/mp4_file.ts";
import { LiveFormats } from "../../media/mp4/muxer/live_formats.ts";
import { type Formats, type Fragment, headerOf, Muxer } from "../../media/mp4/muxer/muxer.ts";
import { type MediaKind, type Packet, type Track, trackKey } from "../../media/packet.ts";
import { TrackProbe } from "../../media/track_probe.ts";
import { byteSource, isMissing, Replacement, writeAt } from "../storage/disk.ts";

/** What a file that is being extended holds already. */
interface Contents {
  /** Where the first fragment starts. */
  readonly headerBytes: number;
  /** Where the last whole fragment ends. */
  readonly sizeBytes: number;
  readonly fragments: number;
  readonly durationMs: number;
}

/** Video may start a whole keyframe interval after the audio. */
const MAX_WAIT_FOR_OTHER_TRACK_MS = 12_000;
const NOTHING: Contents = { headerBytes: 0, sizeBytes: 0, fragments: 0, durationMs: 0 };

/**
 * A fragmented MP4 file being written, for the scripts that record F4V. Between calls it is always a file that plays.
 * It holds the default audio and video tracks, each in one format.
 */
export class Mp4RecordingFile {
  sizeBytes: number;
  readonly #file: FileHandle;
  readonly #replacement: Replacement | undefined;
  readonly #before: Contents;
  readonly #warn: (problem: string) => void;
  readonly #formats = new LiveFormats();
  /** The header must name every track, so the first frames are held until those are known. */
  readonly #opening = { probe: new TrackProbe(), frames: [] as Packet[], formats: {} as Formats };
  #muxer: Muxer | undefined;
  #shiftMs = 0;
  #isInPlace = false;
  /** The keys of the tracks that it has warned of. */
  readonly #leftOut = new Set<string>();
  /** A codec that MP4 cannot hold costs only its track. If no other track turns up, the recording fails with this. */
  #refusal: { readonly error: MediaError; readonly sinceMs: number } | undefined;

  private constructor(
    file: FileHandle,
    replacement: Replacement | undefined,
    before: Contents,
    warn: (problem: string) => void,
  ) {
    this.#file = file;
    this.#replacement = replacement;
    this.#before = before;
    this.#warn = warn;
    this.sizeBytes = before.sizeBytes;
  }

  static async create(path: string, warn: (problem: string) => void): Promise<Mp4RecordingFile> {
    const replacement = await Replacement.create(path);
    return new Mp4RecordingFile(replacement.file, replacement, NOTHING, warn);
  }

  /** Goes on from the last whole fragment of a file, or creates it. */
  static async append(path: string, warn: (problem: string) => void): Promise<Mp4RecordingFile> {
    const file = await open(path, "r+").catch((error) => isMissing(error) ? undefined : Promise.reject(error));
    if (file === undefined) return await Mp4RecordingFile.create(path, warn);
    try {
      return new Mp4RecordingFile(file, undefined, await contentsOf(byteSource(file, (await file.stat()).size)), warn);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  get endMs(): number {
    return this.#before.durationMs;
  }

  /** If this throws, the file still holds all that earlier calls wrote. */
  async write(packets: readonly Packet[]): Promise<void> {
    for (const packet of packets) {
      if (packet.track.id !== 0) this.#leaveOut(packet.track, `track ${packet.track.id} is not a default track`);
      else if (packet.role === "sequence-header") this.#formats.addHeader(packet);
      else if (packet.role === "frame") await this.#add(packet);
    }
    await this.#append(this.#muxer?.take(Infinity));
  }

  async finish(): Promise<void> {
    try {
      if (this.#opening.frames.length > 0) await this.#begin();
      if (this.#muxer === undefined && this.#refusal !== undefined) throw this.#refusal.error;
      if (this.#muxer === undefined) return;
      // A failed write may have left a part of a fragment.
      await this.#file.truncate(this.sizeBytes);
      await this.#append(this.#muxer.takeAll());
    } finally {
      await (this.#replacement ?? this.#file).close();
    }
  }

  async #add(frame: Packet): Promise<void> {
    const kind = frame.track.kind as MediaKind;
    const opening = this.#opening;
    const format = this.#formatOf(frame);
    if (format === undefined) return;
    if ((opening.formats[kind] ?? format) !== format) {
      throw unfit(`the ${kind} has changed its format, which an MP4 file cannot follow`);
    }
    if (this.#muxer !== undefined) {
      if (opening.formats[kind] !== undefined) return this.#place(frame);
      return this.#leaveOut(frame.track, "began late");
    }
    const other = kind === "audio" ? "video" : "audio";
    if (this.#formats.isAnnounced(other)) opening.probe.announced.add(other);
    opening.probe.add(frame);
    opening.frames.push(frame);
    opening.formats = { ...opening.formats, [kind]: format };
    if (opening.probe.isSettled) await this.#begin();
  }

  #formatOf(frame: Packet): ReturnType<LiveFormats["formatOf"]> {
    try {
      return this.#formats.formatOf(frame);
    } catch (error) {
      if (!(error instanceof MediaError)) throw error;
      const { track, timeMs } = frame;
      const problem = `an MP4 file cannot hold this ${codecName(track.codec)} ${track.kind}`;
      if (this.#opening.formats[track.kind as MediaKind] !== undefined) throw unfit(problem);
      this.#refusal ??= { error: unfit(problem), sinceMs: timeMs };
      const hasOtherTrack = this.#muxer !== undefined || this.#opening.frames.length > 0;
      if (hasOtherTrack) this.#leaveOut(track, "has a codec that MP4 cannot hold");
      else if (timeMs - this.#refusal.sinceMs > MAX_WAIT_FOR_OTHER_TRACK_MS) throw this.#refusal.error;
      return undefined;
    }
  }

  #leaveOut(track: Track, reason: string): void {
    const key = trackKey(track);
    if (this.#leftOut.has(key)) return;
    this.#leftOut.add(key);
    this.#warn(`its ${codecName(track.codec)} ${track.kind} ${reason}, and is left out of the MP4 file; record to FLV`);
  }

  async #begin(): Promise<void> {
    const { formats } = this.#opening;
    const frames = this.#opening.frames.splice(0);
    const header = headerOf(formats);
    if (this.#replacement !== undefined) {
      await writeAt(this.#file, 0, header);
      this.sizeBytes = header.length;
    } else if (
      header.length === this.#before.headerBytes &&
      equalBytes(header, await byteSource(this.#file, this.sizeBytes).read(0, header.length))
    ) await this.#file.truncate(this.sizeBytes);
    else throw unfit("the MP4 file was written by another program, or from a stream of other formats");
    this.#muxer = new Muxer(formats, false, this.#before.fragments + 1);
    this.#shiftMs = this.endMs - frames.reduce((least, { timeMs }) => Math.min(least, timeMs), Infinity);
    for (const frame of frames) this.#place(frame);
  }

  #place(frame: Packet): void {
    this.#muxer!.add(frame.shifted(this.#shiftMs, this.endMs));
  }

  async #append(fragment: Fragment | undefined): Promise<void> {
    if (fragment === undefined) return;
    await writeAt(this.#file, this.sizeBytes, fragment.bytes);
    this.sizeBytes += fragment.bytes.length;
    if (this.#replacement === undefined || this.#isInPlace) return await this.#file.datasync();
    await this.#replacement.commit();
    this.#isInPlace = true;
  }
}

async function contentsOf(source: ByteSource): Promise<Contents> {
  const scanner = new BoxScanner(source);
  const contents = { ...NOTHING };
  let scannedBytes = 0;
  for (let box; (box = await scanner.next());) {
    scannedBytes = box.offset + box.sizeBytes;
    if (box.type === "moov") contents.headerBytes = scannedBytes;
    else if (box.type === "mdat" && box.isWhole) {
      contents.sizeBytes = scannedBytes;
      contents.fragments++;
    }
  }
  // A crash leaves a box cut off. Behind anything else there may be good media.
  if (source.sizeBytes - scannedBytes >= BOX_HEADER_BYTES) {
    throw new MediaError("invalid-structure", `the file is damaged at byte ${scannedBytes}`);
  }
  const { durationMs } = await openMp4({ ...source, sizeBytes: contents.sizeBytes || source.sizeBytes });
  return { ...contents, durationMs: Math.ceil(durationMs) };
}

function unfit(problem: string): MediaError {
  return new MediaError("no-supported-track", `${problem}; record to FLV`);
}
