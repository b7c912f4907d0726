import { concatBytes } from "../../src/base/bytes.ts";
import type { Random } from "./random.ts";

/** Where lengths, counts and times go wrong: at the ends of each width, signed and unsigned. */
export const EDGES = [0, 1, 2, 3, ...[7, 8, 15, 16, 24, 31, 32].flatMap((bits) => [2 ** bits - 1, 2 ** bits])];

type Edit = (bytes: Uint8Array, at: number, random: Random) => Uint8Array;

const spliced = (bytes: Uint8Array, at: number, removed: number, added: Uint8Array) =>
  concatBytes([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);

function stretch(bytes: Uint8Array, random: Random): Uint8Array {
  const from = random.below(bytes.length);
  return bytes.subarray(from, from + 1 + random.below(random.pick([4, 32, 512])));
}

function overwritten(bytes: Uint8Array, at: number, added: Uint8Array): Uint8Array {
  return spliced(bytes, at, added.length, added);
}

/** These keep every other field in its place, so the parser gets further. */
const IN_PLACE: readonly Edit[] = [
  (bytes, at, random) => overwritten(bytes, at, Uint8Array.of(bytes[at] ^ 1 << random.below(8))),
  (bytes, at, random) => overwritten(bytes, at, Uint8Array.of(bytes[at] + random.below(17) - 8)),
  (bytes, at, random) => overwritten(bytes, at, random.bytes(1 + random.below(4))),
  (bytes, at, random) => overwritten(bytes, at, stretch(bytes, random)),
  (bytes, at, random) => {
    const edge = random.pick(EDGES);
    return overwritten(bytes, at, Uint8Array.of(edge >>> 24, edge >>> 16, edge >>> 8, edge).subarray(random.below(4)));
  },
];

const SHIFTING: readonly Edit[] = [
  (bytes, at) => bytes.subarray(0, at),
  (bytes, at, random) => spliced(bytes, at, 1 + random.below(16), new Uint8Array()),
  (bytes, at, random) => spliced(bytes, at, 0, stretch(bytes, random)),
  (bytes, at, random) => {
    const repeated = bytes.subarray(at, at + 1 + random.below(16));
    return spliced(bytes, at, 0, concatBytes(Array(random.pick([2, 70, 1000])).fill(repeated)));
  },
];

/** A copy with a few things wrong. Half of the edits are near an end, where formats keep their headers and indexes. */
export function mutate(bytes: Uint8Array, random: Random): Uint8Array {
  for (let edits = 1 + random.below(random.pick([1, 3, 10])); edits > 0; edits--) {
    const depth = random.below(Math.min(bytes.length, random.pick([48, 1024, Infinity, Infinity])));
    const at = random.oneIn(5) ? Math.max(0, bytes.length - 1 - depth) : depth;
    bytes = random.pick(random.oneIn(4) ? SHIFTING : IN_PLACE)(bytes, at, random);
  }
  return bytes;
}

/** Leaves most inputs whole, for a conversation that should get past its first messages. */
export function rarelyMutate(bytes: Uint8Array, random: Random, odds = 8): Uint8Array {
  return random.oneIn(odds) ? mutate(bytes, random) : bytes;
}

/** Edits by words as well as by bytes. `words` are those that mean something in the format. */
export function mutateText(text: string, random: Random, words: readonly string[]): string {
  if (random.oneIn(3)) return new TextDecoder().decode(mutate(new TextEncoder().encode(text), random));
  const tokens = text.match(/\w+|[^\w]/g) ?? [];
  for (let edits = 1 + random.below(4); edits > 0; edits--) {
    tokens.splice(random.below(tokens.length), random.below(2), random.pick(random.oneIn(2) ? words : tokens) ?? "");
  }
  return tokens.join("");
}
