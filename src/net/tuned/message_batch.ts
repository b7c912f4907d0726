import { addressOf, SOCKADDR_IN6_BYTES } from "./libc.ts";

/** One slot's share of the arrays that the kernel reads, in 32-bit words. These layouts are those of 64-bit Linux. */
const [HEADER_WORDS, VECTOR_WORDS, CONTROL_WORDS, NAME_WORDS] = [16, 4, 6, 8];
const Header = { name: 0, nameBytes: 2, vector: 4, vectors: 6, control: 8, controlBytes: 10, flags: 12, length: 14 };
const [CONTROL_BYTES, SOL_UDP, UDP_SEGMENT, MSG_TRUNC] = [18, 17, 103, 0x20];

/** An array of `struct mmsghdr` for `sendmmsg` or `recvmmsg`, with all the memory that it points to. */
export class MessageBatch {
  readonly headers: Uint32Array;
  readonly data: Uint8Array;
  readonly #vectors: Uint32Array;
  readonly #controls: Uint32Array;
  readonly #names: Uint8Array[];
  readonly #dataAddress: number;

  constructor(readonly slotCount: number, dataBytes: number) {
    const words = (perSlot: number) => new Uint32Array(new ArrayBuffer(4 * perSlot * slotCount));
    const names = words(NAME_WORDS);
    this.headers = words(HEADER_WORDS);
    this.#vectors = words(VECTOR_WORDS);
    this.#controls = words(CONTROL_WORDS);
    this.data = new Uint8Array(new ArrayBuffer(dataBytes));
    this.#dataAddress = addressOf(this.data);
    this.#names = Array.from({ length: slotCount }, (_, slot) => {
      const at = slot * HEADER_WORDS;
      setPointer(this.headers, at + Header.name, addressOf(names) + 4 * NAME_WORDS * slot);
      setPointer(this.headers, at + Header.vector, addressOf(this.#vectors) + 4 * VECTOR_WORDS * slot);
      setPointer(this.headers, at + Header.control, addressOf(this.#controls) + 4 * CONTROL_WORDS * slot);
      this.headers[at + Header.nameBytes] = SOCKADDR_IN6_BYTES;
      this.headers[at + Header.vectors] = 1;
      this.#controls.set([CONTROL_BYTES, 0, SOL_UDP, UDP_SEGMENT], slot * CONTROL_WORDS);
      return new Uint8Array(names.buffer, 4 * NAME_WORDS * slot, SOCKADDR_IN6_BYTES);
    });
  }

  /** The slot's `struct sockaddr`. */
  nameOf(slot: number): Uint8Array {
    return this.#names[slot];
  }

  /** The headers from this slot on. */
  from(slot: number): Uint32Array {
    return slot === 0 ? this.headers : this.headers.subarray(slot * HEADER_WORDS);
  }

  /** Points a slot at a part of `data`. If that is longer than `segmentBytes`, the kernel cuts it into datagrams. */
  point(slot: number, at: number, lengthBytes: number, segmentBytes = lengthBytes): void {
    setPointer(this.#vectors, slot * VECTOR_WORDS, this.#dataAddress + at);
    this.#vectors[slot * VECTOR_WORDS + 2] = lengthBytes;
    this.#controls[slot * CONTROL_WORDS + 4] = segmentBytes;
    this.headers[slot * HEADER_WORDS + Header.controlBytes] = lengthBytes > segmentBytes ? 4 * CONTROL_WORDS : 0;
  }

  /** How many bytes `recvmmsg` has put in the slot, or `undefined` if the datagram did not fit. */
  receivedBytes(slot: number): number | undefined {
    const at = slot * HEADER_WORDS;
    return this.headers[at + Header.flags] & MSG_TRUNC ? undefined : this.headers[at + Header.length];
  }
}

function setPointer(words: Uint32Array, at: number, address: number): void {
  words[at] = address;
  words[at + 1] = address / 2 ** 32;
}
