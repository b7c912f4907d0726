import { joinBytes } from "../../base/bytes.ts";

/** ISO 14496-1, 7.2.2.1. */
export const DescriptorTag = { stream: 3, decoder: 4, decoderInfo: 5, syncLayer: 6 } as const;
export const DECODER_FIXED_BYTES = 13;
const AUDIO_STREAM = 0x15;
const MP4_SYNC_LAYER = 2;

/** The body of an esds box. */
export function encodeEsds(objectType: number, config?: Uint8Array): Uint8Array {
  const decoder = descriptor(
    DescriptorTag.decoder,
    [objectType, AUDIO_STREAM],
    new Uint8Array(DECODER_FIXED_BYTES - 2),
    config ? descriptor(DescriptorTag.decoderInfo, config) : [],
  );
  const stream = descriptor(
    DescriptorTag.stream,
    [0, 0, 0],
    decoder,
    descriptor(DescriptorTag.syncLayer, [MP4_SYNC_LAYER]),
  );
  return joinBytes([0, 0, 0, 0], stream);
}

function descriptor(tag: number, ...parts: readonly (Uint8Array | readonly number[])[]): Uint8Array {
  const body = joinBytes(...parts);
  const length = [body.length & 0x7f];
  for (let rest = body.length >> 7; rest > 0; rest >>= 7) length.unshift(0x80 | rest & 0x7f);
  return joinBytes([tag], length, body);
}
