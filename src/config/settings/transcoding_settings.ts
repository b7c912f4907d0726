import { resolve } from "node:path";
import type { Layers } from "../layers.ts";

const DEFAULT_MAX_PROCESSES = 32;

export interface TranscodingSettings {
  /** The program's path, a name to look for on the path, or `none`. By default it is `ffmpeg`, if there is one. */
  readonly ffmpeg: string | undefined;
  readonly maxProcesses: number;
}

/** `flag` is the value of `--ffmpeg`, which outranks the setting. */
export function readTranscoding(layers: Layers, root: string, flag: string | undefined): TranscodingSettings {
  const setting = layers.find("Transcoding/FFmpeg")?.text();
  return {
    ffmpeg: flag ?? (setting !== undefined && /[/\\]/.test(setting) ? resolve(root, setting) : setting),
    maxProcesses: layers.find("Transcoding/MaxProcesses")?.limit("processes") ?? DEFAULT_MAX_PROCESSES,
  };
}
