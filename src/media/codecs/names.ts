const CODEC_NAMES: ReadonlyMap<string, string> = new Map(Object.entries({
  "avc1": "H.264",
  "hvc1": "HEVC",
  "vvc1": "VVC",
  "av01": "AV1",
  "vp08": "VP8",
  "vp09": "VP9",
  "mp4a": "AAC",
  ".mp3": "MP3",
  "fLaC": "FLAC",
  "ac-3": "AC-3",
  "ec-3": "E-AC-3",
}));

/** The name that people know a codec by, given its FourCC. */
export function codecName(codec: string): string {
  return CODEC_NAMES.get(codec) ?? codec;
}
