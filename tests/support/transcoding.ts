import assert from "node:assert/strict";
import { ffmpeg } from "./media_readers.ts";
import { start } from "./processes.ts";
import { Folder } from "./server.ts";

/** A test's server has no path to find ffmpeg on, unless it is started with this. */
export const WITH_FFMPEG = {
  env: { PATH: Deno.env.get("PATH")!, AFTERGLOW_FFMPEG: Deno.env.get("AFTERGLOW_TEST_FFMPEG") ?? "" },
};

/** What ffmpeg gets of a live stream in that time. */
export async function watch(url: string, seconds: number) {
  using folder = new Folder();
  const options = `-v error -nostdin -analyzeduration ${seconds * 1e6}`;
  await start("ffmpeg", options, ["-i", url], `-t ${seconds} -c copy`, [folder.at("out.flv")]).succeeds();
  return folder.read("out.flv");
}

/** Such as `["h264 320x180", "aac"]`, by ffprobe's account. */
export async function streamsOf(file: Uint8Array) {
  using folder = new Folder();
  folder.write({ file });
  const { streams } = JSON.parse(
    await start("ffprobe", "-v error -show_streams -of json", [folder.at("file")]).succeeds(),
  );
  return streams.filter(({ codec_type }) => codec_type !== "data")
    .sort((a, b) => b.codec_type.localeCompare(a.codec_type))
    .map(({ codec_name, width, height }) => width ? `${codec_name} ${width}x${height}` : codec_name);
}

/** Checks that the sound is in that codec, and is the 440 Hz of `clip()` for at least about that long. */
export async function assertTone(file: Uint8Array, codec: string, seconds: number) {
  assert.equal((await streamsOf(file)).at(-1), codec);
  const samples = new Int16Array((await ffmpeg("-i in -map 0:a -ac 1 -ar 8000 -f s16le", file)).buffer);
  assert.ok(samples.length / 8000 > seconds - 0.15, `${samples.length / 8000} s of sound`);
  // One wave of 440 Hz is 18.2 samples long. An average would depend on how many of the tone's beeps were caught.
  const rises = [...samples.keys()].filter((at) => samples[at] >= 0 && samples[at - 1] < 0);
  const waves = rises.slice(1).map((at, index) => at - rises[index]).filter((length) => length >= 17 && length <= 19);
  const share = waves.reduce((sum, length) => sum + length, 0) / samples.length;
  assert.ok(share > 0.8, `${share} of the sound is at 440 Hz`);
}
