/** The Matroska elements (RFC 9559) that carry frames to and from ffmpeg. */
export const Id = {
  header: 0x1a45dfa3,
  docType: 0x4282,
  segment: 0x18538067,
  info: 0x1549a966,
  timestampScale: 0x2ad7b1,
  tracks: 0x1654ae6b,
  trackEntry: 0xae,
  trackNumber: 0xd7,
  trackType: 0x83,
  codecId: 0x86,
  codecPrivate: 0x63a2,
  codecDelay: 0x56aa,
  defaultDuration: 0x23e383,
  video: 0xe0,
  pixelWidth: 0xb0,
  pixelHeight: 0xba,
  audio: 0xe1,
  samplingFrequency: 0xb5,
  channels: 0x9f,
  cluster: 0x1f43b675,
  timestamp: 0xe7,
  simpleBlock: 0xa3,
  blockGroup: 0xa0,
  block: 0xa1,
} as const;

/** Matroska's name for each FourCC. */
export const CODEC_IDS: ReadonlyMap<string, string> = new Map(Object.entries({
  "avc1": "V_MPEG4/ISO/AVC",
  "hvc1": "V_MPEGH/ISO/HEVC",
  "vvc1": "V_MPEGI/ISO/VVC",
  "av01": "V_AV1",
  "vp08": "V_VP8",
  "vp09": "V_VP9",
  "jpeg": "V_MJPEG",
  "mp4a": "A_AAC",
  ".mp3": "A_MPEG/L3",
  "Opus": "A_OPUS",
  "fLaC": "A_FLAC",
  "ac-3": "A_AC3",
  "ec-3": "A_EAC3",
}));

export const KEYFRAME_FLAG = 0x80;
