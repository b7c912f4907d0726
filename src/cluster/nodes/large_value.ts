import { createHash, randomBytes } from "node:crypto";
import * as v from "valibot";
import { concatBytes } from "../../base/bytes.ts";
import { type Bucket, decodeRecord, encodeRecord } from "./store.ts";

/** Keeps each write well within its timeout, however large a value the store would take. */
const MAX_PIECE_BYTES = 512 * 1024;
const FORMAT = "afterglow-pieces";
/** A manifest is far smaller than this, so no larger value needs to be parsed. */
const MAX_MANIFEST_BYTES = 1024;

const manifestRecord = v.object({
  format: v.literal(FORMAT),
  id: v.pipe(v.string(), v.hexadecimal()),
  count: v.pipe(v.number(), v.integer()),
  sha256: v.string(),
});

/**
 * One key of a bucket, whose value may be larger than the store allows. Such a value is written in pieces under new keys,
 * and the key itself then gets a manifest that names them. That one write replaces the old value, so a crash at any
 * point leaves either the old value or the new one, whole.
 */
export class LargeValue {
  readonly #bucket: () => Bucket;
  readonly #key: string;
  readonly #piecePrefix: string;
  /** False while the value is known to be small, which spares each write a listing. */
  #mayHavePieces = false;

  constructor(bucket: () => Bucket, key: string) {
    this.#bucket = bucket;
    this.#key = key;
    this.#piecePrefix = `piece.${key}`;
  }

  /** Gives the whole value for what is stored under the key itself. Rejects if a piece is missing or damaged. */
  async assemble(stored: Uint8Array): Promise<Uint8Array> {
    const manifest = v.safeParse(manifestRecord, stored.length <= MAX_MANIFEST_BYTES && decodeRecord(stored));
    if (!manifest.success) return stored;
    this.#mayHavePieces = true;
    const { id, count, sha256 } = manifest.output;
    const pieces: Uint8Array[] = [];
    for (let at = 0; at < count; at++) {
      const { value } = await this.#bucket().get(this.#pieceKey(id, at));
      if (value === undefined) throw new Error("one of its pieces is missing from the cluster's store");
      pieces.push(value);
    }
    const whole = concatBytes(pieces);
    if (digestOf(whole) !== sha256) throw new Error("its pieces in the cluster's store are damaged");
    return whole;
  }

  /** As `Bucket.put`. */
  async put(value: Uint8Array, revision: number): Promise<number | undefined> {
    const isLarge = value.length > this.#bucket().maxValueBytes;
    this.#mayHavePieces ||= isLarge;
    const obsolete = this.#mayHavePieces ? await this.#listPieces() : [];
    const written = await this.#bucket().put(this.#key, isLarge ? await this.#writePieces(value) : value, revision);
    if (written !== undefined && await this.#purge(obsolete)) this.#mayHavePieces = isLarge;
    return written;
  }

  /** As `Bucket.delete`. */
  async delete(revision: number): Promise<void> {
    const obsolete = await this.#listPieces();
    await this.#bucket().delete(this.#key, revision);
    if ((await this.#bucket().get(this.#key)).value === undefined) await this.#purge(obsolete);
  }

  /**
   * Call this before the write that makes them obsolete. Any writer that succeeds after that write has made its pieces
   * after it too, so they cannot be in the list. The list includes what failed writes have left behind.
   */
  #listPieces(): Promise<string[]> {
    return this.#bucket().keys(this.#piecePrefix);
  }

  /** Resolves to the manifest. */
  async #writePieces(value: Uint8Array): Promise<Uint8Array> {
    const id = randomBytes(8).toString("hex");
    const pieceBytes = Math.min(this.#bucket().maxValueBytes, MAX_PIECE_BYTES);
    const keys: string[] = [];
    try {
      for (let from = 0; from < value.length; from += pieceBytes) {
        keys.push(this.#pieceKey(id, keys.length));
        await this.#bucket().put(keys.at(-1)!, value.subarray(from, from + pieceBytes));
      }
    } catch (error) {
      // The store may be full, and each retry would fill it further.
      await this.#purge(keys);
      throw error;
    }
    return encodeRecord({ format: FORMAT, id, count: keys.length, sha256: digestOf(value) });
  }

  /** Resolves to whether all have gone. Those that have not are listed again at the next write. */
  async #purge(keys: readonly string[]): Promise<boolean> {
    try {
      for (const key of keys) await this.#bucket().purge(key);
      return true;
    } catch {
      return false;
    }
  }

  #pieceKey(id: string, number: number): string {
    return `${this.#piecePrefix}.${id}-${number}`;
  }
}

function digestOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}
