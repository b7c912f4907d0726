/** What the tests of the file readers share: sources, and ffmpeg as maker and judge of media. */
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { flvBodyOf } from "../../src/media/flv/muxer.ts";
import { TAG_TYPE } from "../../src/media/flv/tags.ts";
import { type ByteSource, type MediaCursor, MediaError, type MediaFile } from "../../src/media/media_file.ts";
import type { Packet } from "../../src/media/packet.ts";
import { buildFlv } from "./flv.ts";

/** Zeros, but for the given parts. It counts what is asked of it. */
export class SparseSource implements ByteSource {
  readCount = 0;
  bytesRead = 0;

  constructor(readonly sizeBytes: number, readonly parts: readonly { offset: number; bytes: Uint8Array }[]) {}

  read(offset: number, lengthBytes: number): Promise<Uint8Array> {
    assert.ok(Number.isSafeInteger(offset) && offset >= 0 && Number.isSafeInteger(lengthBytes) && lengthBytes >= 0);
    const result = new Uint8Array(Math.max(0, Math.min(lengthBytes, this.sizeBytes - offset)));
    for (const part of this.parts) {
      const from = Math.max(offset, part.offset);
      const to = Math.min(offset + result.length, part.offset + part.bytes.length);
      if (from < to) result.set(part.bytes.subarray(from - part.offset, to - part.offset), from - offset);
    }
    this.readCount++;
    this.bytesRead += result.length;
    return Promise.resolve(result);
  }
}

export function sourceOf(bytes: Uint8Array): SparseSource {
  return new SparseSource(bytes.length, [{ offset: 0, bytes }]);
}

export async function readAll(cursor: MediaCursor): Promise<Packet[]> {
  const packets: Packet[] = [];
  for (let batch = await cursor.read(); batch.length > 0; batch = await cursor.read()) packets.push(...batch);
  return packets;
}

export function md5(bytes: Uint8Array): string {
  return createHash("md5").update(bytes).digest("hex");
}

/** Runs in a folder that holds `input` as the file `in`. Gives the file `out`, or else what was printed. */
async function run(program: string, words: string, input?: Uint8Array): Promise<Uint8Array> {
  const cwd = await Deno.makeTempDir();
  try {
    if (input) await Deno.writeFile(`${cwd}/in`, input);
    const args = ["-v", "error", ...words.trim().split(/\s+/)];
    const { success, stdout, stderr } = await new Deno.Command(program, { args, cwd }).output();
    assert.equal(new TextDecoder().decode(stderr), "");
    assert.ok(success);
    return args.at(-1) === "out" ? await Deno.readFile(`${cwd}/out`) : stdout;
  } finally {
    await Deno.remove(cwd, { recursive: true });
  }
}

/** Fails if ffmpeg reports any error, in decoding too. */
export function ffmpeg(words: string, input?: Uint8Array): Promise<Uint8Array> {
  return run("ffmpeg", `${words} out`, input);
}

export interface ProbedPacket {
  readonly decodeMs: number;
  readonly presentationMs: number;
  readonly isKeyframe: boolean;
  readonly hash: string;
}

/** ffprobe's reading of one stream, such as `v:0`. */
export async function probePackets(file: Uint8Array, stream: string): Promise<ProbedPacket[]> {
  const json = await run("ffprobe", `-select_streams ${stream} -show_packets -show_data_hash md5 -of json in`, file);
  const { packets = [] }: { packets?: Record<string, string>[] } = JSON.parse(new TextDecoder().decode(json));
  return packets.map((packet) => ({
    decodeMs: Number(packet.dts_time) * 1000,
    presentationMs: Number(packet.pts_time) * 1000,
    isKeyframe: packet.flags.startsWith("K"),
    hash: packet.data_hash.replace("MD5:", ""),
  }));
}

/** A hash of each frame that ffmpeg decodes from one stream. */
export async function decodedHashes(file: Uint8Array, stream: string, options = ""): Promise<string[]> {
  const report = await ffmpeg(`${options} -i in -map 0:${stream} -fps_mode passthrough -autoscale 0 -f framemd5`, file);
  return new TextDecoder().decode(report).match(/[0-9a-f]{32}$/gm) ?? [];
}

export function toFlv(packets: readonly Packet[]): Uint8Array {
  return buildFlv(
    packets.map((packet) => ({ type: TAG_TYPE[packet.track.kind], timeMs: packet.timeMs, payload: flvBodyOf(packet) })),
  );
}

export function assertMediaError(result: Promise<unknown>, kind: MediaError["kind"], cause: RegExp): Promise<void> {
  return assert.rejects(result, { name: "MediaError", kind, message: cause });
}

/** Copies of `file` with a few bytes among the first `withinBytes` changed, some of them cut short as well. */
export function mutations(file: Uint8Array, withinBytes = file.length): fc.Arbitrary<Uint8Array> {
  const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat(withinBytes - 1)), byte), { minLength: 1, maxLength: 6 });
  return fc.tuple(edits, fc.option(fc.noBias(fc.nat(file.length)), { freq: 2 })).map(([changes, lengthBytes]) => {
    const copy = new Uint8Array(file);
    for (const [at, value] of changes) copy[at] = value;
    return copy.subarray(0, lengthBytes ?? file.length);
  });
}

/** The file must either be refused with a `MediaError`, or play something in order from wherever it is sought. */
export async function assertPlaysOrIsRefused(
  open: (source: ByteSource) => Promise<MediaFile>,
  bytes: Uint8Array,
): Promise<void> {
  const source = sourceOf(bytes);
  const file = await open(source).catch((error) => assert.ok(error instanceof MediaError, error));
  if (!file) return;
  assert.ok(Object.values(file.metadata).every((value) => typeof value !== "number" || Number.isFinite(value)));
  for (const timeMs of [0, file.durationMs / 2, Infinity]) {
    const cursor = await file.seek(source, timeMs);
    const packets = await readAll(cursor);
    assert.ok(packets.length > 0 && cursor.startMs >= 0);
    let previousMs = cursor.startMs;
    for (const packet of packets) {
      assert.ok(Number.isInteger(packet.timeMs) && packet.timeMs >= previousMs && packet.timeMs <= file.durationMs);
      previousMs = packet.timeMs;
    }
  }
}
