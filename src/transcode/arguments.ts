/** ffmpeg's arguments, which are made of numbers and fixed words only. Each works with ffmpeg 5.1 and with 9. */

import type { Target, VideoTarget } from "../core/renditions/transcoder.ts";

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

/** Reads standard input in one format, and starts at the first frame without studying the ones after it. */
export function inputArguments(format: string): string[] {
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
    ...words(`-avoid_negative_ts disabled -max_interleave_delta 100000 -flush_packets 1
      -f matroska -live 1 -write_crc32 0 -cluster_size_limit 0 -cluster_time_limit 0 pipe:1`),
  ];
}

function videoArguments(targets: readonly VideoTarget[], encoder: VideoEncoder, inputFps: number): string[] {
  const graph = [
    `[0:v]split=${targets.length}${targets.map((_, at) => `[in${at}]`).join("")}`,
    ...targets.map(({ height, fps }, at) =>
      `[in${at}]${[...fps ? [dropFrames(fps)] : [], scaleDown(height), encoder.upload].join(",")}[out${at}]`
    ),
  ];
  return [
    ...["-filter_complex", graph.join(";"), "-c:v", encoder.name],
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
export function scaleDown(height: number | undefined): string {
  return `scale=-2:'2*trunc(${height === undefined ? "ih" : `min(ih,${height})`}/2)'`;
}

export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}
