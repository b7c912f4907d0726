import { Buffer, isUtf8 } from "node:buffer";
import { concatBytes, encodeUtf8 } from "../../../base/bytes.ts";
import { MAX_FILE_PIECE_BYTES } from "../../bridge/asc_messages.ts";

/** The bytes of one file, wherever they are. */
export interface FileBytes {
  /** The next piece from `offset`. Empty at the end of the file. */
  read(offset: number): Uint8Array;
  /** Appends if there is no offset. Returns the offset just after the written bytes. */
  write(offset: number | undefined, bytes: Uint8Array): number;
}

export interface OpenMode {
  readonly canRead: boolean;
  readonly canWrite: boolean;
  readonly canAppend: boolean;
  readonly canReplace: boolean;
}

/** The most that one line, or one `read`, may return. */
const MAX_TEXT_BYTES = 16 * 1024 * 1024;
const [LINE_FEED, RETURN] = [10, 13];
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];

/** A position in a file, and the reading and writing of text there. */
export class OpenFile {
  position = 0;
  readonly #bytes: FileBytes;
  #piece: { readonly offset: number; readonly bytes: Uint8Array } | undefined;

  constructor(bytes: FileBytes, readonly type: string, readonly modeText: string, readonly mode: OpenMode) {
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    this.#skipMark();
    return this.#peek() < 0;
  }

  /** Returns -1 at the end of the file. */
  readByte(): number {
    const byte = this.#peek();
    if (byte >= 0) this.position++;
    return byte;
  }

  read(characters: number): string {
    let left = characters;
    // In UTF-8, all but a character's first byte start with the bits 10.
    return this.#readWhile((byte) => (this.type !== "binary" && byte >> 6 === 2) || left-- >= 1);
  }

  readLine(): string {
    const line = this.#readWhile((byte) => byte !== LINE_FEED && byte !== RETURN);
    if (this.readByte() === RETURN && this.#peek() === LINE_FEED) this.position++;
    return line;
  }

  writeText(text: string): void {
    this.write(this.type === "binary" ? new Uint8Array(Buffer.from(text, "latin1")) : encodeUtf8(text));
  }

  write(bytes: Uint8Array): void {
    this.#piece = undefined;
    for (let at = 0; at < bytes.length; at += MAX_FILE_PIECE_BYTES) {
      const offset = this.mode.canAppend ? undefined : this.position;
      this.position = this.#bytes.write(offset, bytes.subarray(at, at + MAX_FILE_PIECE_BYTES));
    }
  }

  #readWhile(isWanted: (byte: number) => boolean): string {
    this.#skipMark();
    const start = this.position;
    const parts: Uint8Array[] = [];
    for (let rest, end = -1; end < 0 && (rest = this.#rest()).length > 0;) {
      end = rest.findIndex((byte) => !isWanted(byte));
      parts.push(end < 0 ? rest : rest.subarray(0, end));
      this.position += parts.at(-1)!.length;
      if (this.position - start > MAX_TEXT_BYTES) {
        throw new RangeError(`at most ${MAX_TEXT_BYTES} bytes can be read at once`);
      }
    }
    const bytes = concatBytes(parts);
    if (this.type === "binary") return Buffer.from(bytes).toString("latin1");
    // FMS wrote text in the machine's own code page.
    return new TextDecoder(isUtf8(bytes) ? "utf-8" : "windows-1252").decode(bytes);
  }

  #skipMark(): void {
    if (this.position > 0 || this.type === "binary") return;
    if (BYTE_ORDER_MARK.every((byte, at) => this.#rest()[at] === byte)) this.position = BYTE_ORDER_MARK.length;
  }

  #peek(): number {
    return this.#rest()[0] ?? -1;
  }

  #rest(): Uint8Array {
    const at = this.position - (this.#piece?.offset ?? Infinity);
    if (at >= 0 && at < this.#piece!.bytes.length) return this.#piece!.bytes.subarray(at);
    this.#piece = { offset: this.position, bytes: this.#bytes.read(this.position) };
    return this.#piece.bytes;
  }
}
