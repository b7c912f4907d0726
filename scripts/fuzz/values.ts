/** Well-formed things for a peer to send, in no sensible combination. */

import { AmfXml, ecmaArray, setMember, withClass, withForm } from "../../src/base/amf/values.ts";
import type { SharedObjectEvent, SharedObjectMessage } from "../../src/core/shared/message.ts";
import { EDGES } from "./mutate.ts";
import type { Random } from "./random.ts";

/** Names that mean something to JavaScript, to a file system or to a URL. */
export const ODD_WORDS = [
  ..."__proto__ constructor prototype toString valueOf toJSON then length 0 -1 4294967295 . .. / \\ ? * : % %00 %zz"
    .split(" "),
  ...["", " ", "\0", "\r\n", "é😀", "\ufeff", "a/b", "a//b", "mp4:", "x".repeat(300)],
];
const NUMBERS = [...EDGES, -1, -2, -1000, -2000, -0, 0.5, 500, 2 ** 28, -(2 ** 28) - 1, 2 ** 53, 1e308, Infinity, NaN];

export const anyNumber = (random: Random): number => random.pick(NUMBERS);

/** Any kind of AMF value. `made` holds the objects so far, so that some are referred to twice, or by themselves. */
export function anyValue(random: Random, depth = 3, made: object[] = []): unknown {
  const inner = () => anyValue(random, depth - 1, made);
  const word = () => random.pick(ODD_WORDS);
  const filled = (object: Record<string, unknown>) => {
    made.push(object);
    random.some(3, () => setMember(object, word() || "a", inner()));
    return object;
  };
  const plain = [word, () => anyNumber(random), () => random.pick([true, false, null, undefined])];
  if (depth === 0 || random.oneIn(2)) return random.pick(plain)();
  return random.pick<() => unknown>([
    () => filled({}),
    () => filled(ecmaArray({})),
    () => filled(withClass({}, random.pick(["Point", "flex.messaging.io.ArrayCollection", word()]))),
    () => random.some(4, inner),
    () => withForm(random.some(3, inner), { vectorOf: word() }),
    () => new Map(random.some(2, () => [inner(), inner()])),
    () => new Date(anyNumber(random)),
    () => new AmfXml(random.pick(["<a b='1'>c</a>", "<a"]), random.oneIn(2)),
    () => random.pick([Uint8Array, Int32Array, Uint32Array, Float64Array]).of(1, anyNumber(random)),
    () => random.pick(made),
  ])();
}

export function anySharedObjectMessage(random: Random): SharedObjectMessage {
  const name = () => random.pick(random.oneIn(5) ? ODD_WORDS : ["a", "b"]);
  const event = () =>
    random.pick<() => SharedObjectEvent>([
      () => ({ kind: "use" }),
      () => ({ kind: random.pick(["release", "use-success", "clear"] as const) }),
      () => ({ kind: "request-change", key: name(), value: anyValue(random) }),
      () => ({ kind: "change", key: name(), value: anyValue(random) }),
      () => ({ kind: random.pick(["success", "remove", "request-remove"] as const), key: name() }),
      () => ({ kind: "send", method: name(), args: random.some(2, () => anyValue(random)) }),
      () => ({ kind: "status", code: name(), level: name() }),
    ])();
  return { name: name(), version: random.pick(EDGES), isPersistent: random.oneIn(3), events: random.some(6, event) };
}
