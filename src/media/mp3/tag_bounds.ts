import type { ByteSource } from "../media_file.ts";

export const ID3V2_HEADER_BYTES = 10;
export const ID3V1_BYTES = 128;

const ID3V2_HAS_FOOTER = 0x10;
const APE_FOOTER_BYTES = 32;
const APE_HAS_HEADER = 0x80000000;

export interface Id3v2Header {
  /** 2, 3 or 4. */
  readonly version: number;
  readonly flags: number;
  readonly bodyBytes: number;
  /** With the header and any footer. */
  readonly sizeBytes: number;
}

export function hasText(bytes: Uint8Array, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

/** Reads four bytes of seven bits each. Gives `undefined` if one has its top bit set. */
export function parseSyncSafe(bytes: Uint8Array, at: number): number | undefined {
  if ((bytes[at] | bytes[at + 1] | bytes[at + 2] | bytes[at + 3]) & 0x80) return undefined;
  return bytes[at] << 21 | bytes[at + 1] << 14 | bytes[at + 2] << 7 | bytes[at + 3];
}

export function parseId3v2Header(bytes: Uint8Array, at: number): Id3v2Header | undefined {
  if (at + ID3V2_HEADER_BYTES > bytes.length || !hasText(bytes, at, "ID3")) return undefined;
  const version = bytes[at + 3];
  const flags = bytes[at + 5];
  const bodyBytes = parseSyncSafe(bytes, at + 6);
  if (version < 2 || version > 4 || bodyBytes === undefined) return undefined;
  const footerBytes = version === 4 && flags & ID3V2_HAS_FOOTER ? ID3V2_HEADER_BYTES : 0;
  return { version, flags, bodyBytes, sizeBytes: ID3V2_HEADER_BYTES + bodyBytes + footerBytes };
}

/** Gives the ID3v1 tag at the end of the file, if there is one. */
export async function readId3v1Bytes(source: ByteSource): Promise<Uint8Array | undefined> {
  if (source.sizeBytes < ID3V1_BYTES) return undefined;
  const tag = await source.read(source.sizeBytes - ID3V1_BYTES, ID3V1_BYTES);
  return tag.length === ID3V1_BYTES && hasText(tag, 0, "TAG") ? tag : undefined;
}

/** Gives the offset at which the trailing ID3v1 and APE tags begin. */
export async function findAudioEnd(source: ByteSource): Promise<number> {
  const end = source.sizeBytes - (await readId3v1Bytes(source) ? ID3V1_BYTES : 0);
  if (end < APE_FOOTER_BYTES) return end;
  const footer = await source.read(end - APE_FOOTER_BYTES, APE_FOOTER_BYTES);
  if (footer.length < APE_FOOTER_BYTES || !hasText(footer, 0, "APETAGEX")) return end;
  const view = new DataView(footer.buffer, footer.byteOffset);
  const tagBytes = view.getUint32(12, true) + (view.getUint32(20, true) & APE_HAS_HEADER ? APE_FOOTER_BYTES : 0);
  return tagBytes <= end ? end - tagBytes : end;
}
