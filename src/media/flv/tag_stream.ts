import { concatBytes, readBigEndian } from "../../base/bytes.ts";
import { MediaError } from "../media_file.ts";
import {
  BACK_POINTER_BYTES,
  ENCRYPTED_BIT,
  FILE_HEADER_BYTES,
  isFlv,
  kindOfTagType,
  payloadBytesAt,
  type Tag,
  TAG_HEADER_BYTES,
  tagTimeMsAt,
} from "./tags.ts";

const MAX_FILE_HEADER_BYTES = 1024;

/** Finds the tags in FLV that arrives piece by piece. It holds one tag at most, which FLV limits to 16 MiB. */
export class TagStream {
  heldBytes = 0;
  #parts: Uint8Array[] = [];
  /** No progress can be made with fewer bytes than this. */
  #neededBytes = FILE_HEADER_BYTES;
  /** The bytes to pass over before the next tag: the file's header, or a back pointer. */
  #skipBytes: number | undefined;

  /** The bytes may be cut anywhere. Throws a `MediaError` if they are not FLV. */
  push(part: Uint8Array): Pick<Tag, "kind" | "timeMs" | "payload">[] {
    this.#parts.push(part);
    this.heldBytes += part.length;
    if (this.heldBytes < this.#neededBytes) return [];
    const bytes = concatBytes(this.#parts);
    const tags = [];
    let skipBytes = this.#skipBytes ?? fileHeaderBytes(bytes);
    let rest = bytes;
    while (rest.length >= (this.#neededBytes = skipBytes + TAG_HEADER_BYTES)) {
      const payloadBytes = payloadBytesAt(rest, skipBytes);
      if (payloadBytes === undefined) throw new MediaError("invalid-structure", "The FLV stream is damaged");
      const kind = kindOfTagType(rest[skipBytes] & 0x1f);
      if (kind !== undefined && rest[skipBytes] & ENCRYPTED_BIT) {
        throw new MediaError("no-supported-track", "The FLV stream is encrypted");
      }
      const end = this.#neededBytes += payloadBytes;
      if (rest.length < end) break;
      tags.push({ kind, timeMs: tagTimeMsAt(rest, skipBytes), payload: rest.subarray(end - payloadBytes, end) });
      rest = rest.subarray(end);
      skipBytes = BACK_POINTER_BYTES;
    }
    this.#skipBytes = skipBytes;
    this.#parts = [rest];
    this.heldBytes = rest.length;
    return tags;
  }
}

function fileHeaderBytes(head: Uint8Array): number {
  const sizeBytes = Math.max(FILE_HEADER_BYTES, readBigEndian(head, 5, 4) + BACK_POINTER_BYTES);
  if (isFlv(head) && sizeBytes <= MAX_FILE_HEADER_BYTES) return sizeBytes;
  throw new MediaError("invalid-structure", "The stream does not start with an FLV header");
}
