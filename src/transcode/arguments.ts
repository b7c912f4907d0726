/** ffmpeg's arguments, which are made of numbers and fixed words only. Each works with ffmpeg 5.1 and with 9. */

import type { Still, Target, VideoTarget } from "../core/renditions/transcoder.ts";
import type { Rotation } from "../media/packet.ts";

/** An H.264 encoder, and what it needs to run without B-frames or lookahead. */
export interface VideoEncoder {
  readonly name: string;
  /** The filters that put a picture in the form that it takes. */
  readonly upload: string;
  readonly options: Readonly<Record<string, string>>;
  /** Arguments that go before the input. */
  readonly setUp?: readonly string[];
}

export const LIBX264: VideoEncoder = {
  name: "libx264",
  upload: "format=yuv420p",
  options: { "preset": "veryfast", "tune": "zerolatency", "forced-idr": "1", "sc_threshold": "0" },
};

/** A little over 8K. A picture that claims to be larger is not decoded. */
const MAX_PIXELS = 8192 * 4352;
/** Keyframes follow the input's. The encoder adds one of its own only after this many frames without any. */
const MAX_GOP_FRAMES = 30_000;
const AUDIO_OPTIONS = {
  mp4a: ["-c:a", "aac", "-aac_coder", "fast", "-b:a", "128k"],
  Opus: ["-c:a", "libopus", "-b:a", "96k", "-frame_duration", "20"],
};

const MAX_STILL_HEIGHT = 1080;
const ROTATIONS = { 90: "transpose=clock", 180: "hflip,vflip", 270: "transpose=cclock" };
const OUTPUT = words(`-avoid_negative_ts disabled -max_interleave_delta 100000 -flush_packets 1
  -f matroska -live 1 -write_crc32 0 -cluster_size_limit 0 -cluster_time_limit 0 pipe:1`);

/** Reads standard input in one format, and starts at the first frame without studying the ones after it. */
function inputArguments(format: string): string[] {
  return words(`-protocol_whitelist pipe -probesize 32 -analyzeduration 1 -fpsprobesize 0 -max_pixels ${MAX_PIXELS}
    -threads 2 -f ${format} -i pipe:0`);
}

/** Writes one Matroska track for each target, with the input's times, and each frame as soon as the next is ready. */
export function encodeArguments(
  format: string,
  targets: readonly Target[],
  encoder: VideoEncoder,
  inputFps: number,
): string[] {
  const videos = targets.filter((target) => target.codec === "avc1");
  const [first] = targets;
  return [
    ...videos.length > 0 ? encoder.setUp ?? [] : [],
    "-copyts",
    ...inputArguments(format),
    ...first.codec === "avc1"
      ? videoArguments(videos, encoder, inputFps)
      // Gaps in the input are filled with silence, so that the sound stays in step with the picture.
      : [...words("-af aresample=48000:async=1 -ac 2"), ...AUDIO_OPTIONS[first.codec]],
    ...OUTPUT,
  ];
}

/** Writes one Matroska track for each height, with one JPEG picture in it. */
export function jpegArguments(format: string, heights: readonly (number | undefined)[], rotation?: Rotation): string[] {
  const upright = ["scale=iw*sar:ih", "setsar=1", ...rotation ? [ROTATIONS[rotation]] : []];
  return [
    ...inputArguments(format),
    ...splitArguments(heights.map((height) => [...upright, scaleDown(height), "setsar=1", "format=yuvj420p"])),
    ...heights.flatMap((_, at) => ["-map", `[out${at}]`]),
    ...words("-c:v mjpeg -q:v 4 -fps_mode passthrough"),
    ...OUTPUT,
  ];
}

export function stillArguments(format: string, { size, fps, frameCount }: Still): string[] {
  const sides = size && `${size.width & ~1}:${size.height & ~1}`;
  const fit = sides === undefined
    ? [scaleDown(MAX_STILL_HEIGHT)]
    : [`scale=${sides}:force_original_aspect_ratio=decrease:force_divisible_by=2:out_range=tv`, `pad=${sides}:-1:-1`];
  const filters = [...fit, "setsar=1", "format=yuv420p", `loop=${frameCount - 1}:1`, `setpts=N/${fps}/TB`];
  return [
    ...["-framerate", String(fps), ...inputArguments(format), "-vf", filters.join(",")],
    ...words(`-frames:v ${frameCount} -c:v libx264 -preset veryfast -tune stillimage -bf 0 -g ${frameCount}`),
    // The parser of an ffmpeg that copies the stream ignores a new sequence header, but not one inside a keyframe.
    ...words("-x264-params repeat-headers=1"),
    ...OUTPUT,
  ];
}

/** Decodes once, and passes the pictures through each list of filters to `[out0]`, `[out1]` and so on. */
function splitArguments(chains: readonly (readonly string[])[]): string[] {
  const graph = [
    `[0:v]split=${chains.length}${chains.map((_, at) => `[in${at}]`).join("")}`,
    ...chains.map((filters, at) => `[in${at}]${filters.join(",")}[out${at}]`),
  ];
  return ["-filter_complex", graph.join(";")];
}

function videoArguments(targets: readonly VideoTarget[], encoder: VideoEncoder, inputFps: number): string[] {
  return [
    ...splitArguments(
      targets.map(({ height, fps }) => [...fps ? [dropFrames(fps)] : [], scaleDown(height), encoder.upload]),
    ),
    ...["-c:v", encoder.name],
    ...Object.entries(encoder.options).flatMap(([name, value]) => [`-${name}`, value]),
    ...words(`-bf 0 -g ${MAX_GOP_FRAMES} -force_key_frames source -fps_mode passthrough -enc_time_base 1/1000`),
    ...targets.flatMap(({ kbps, fps = Infinity }, at) => {
      // libx264 spreads the bit rate over this many frames a second.
      const rate = encoder === LIBX264 ? `-x264-params:v:${at} fps=${Math.min(fps, inputFps).toFixed(3)}` : "";
      const size = kbps ? `-b:v:${at} ${kbps}k -maxrate:v:${at} ${kbps}k -bufsize:v:${at} ${kbps}k` : "";
      return words(`-map [out${at}] ${rate} ${size}`);
    }),
  ];
}

/** Keeps the first frame of each interval, and every keyframe. The frames keep their times. */
function dropFrames(fps: number): string {
  return `select='key+gt(floor((t+0.002)*${fps}),floor((prev_selected_t+0.002)*${fps}))'`;
}

/** Both sides come out even, as H.264 needs. */
function scaleDown(height: number | undefined): string {
  return `scale=-2:'2*trunc(${height === undefined ? "ih" : `min(ih,${height})`}/2)'`;
}

function words(text: string): string[] {
  return text.trim().split(/\s+/);
}
