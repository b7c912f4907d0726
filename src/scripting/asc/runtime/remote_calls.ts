import { quote } from "../../../base/text.ts";
import type { Environment } from "./environment.ts";
import { isFunction, isObject, type Realm, type ScriptObject } from "./realm.ts";

/** A client cannot call these, even where the script has defined them. */
export const RESERVED_METHODS: ReadonlySet<string> = new Set(
  ("closeStream connect createStream deleteStream onStatus pause play publish receiveAudio receiveVideo seek " +
    "getBandwidthLimit setBandwidthLimit getStats ping").split(" "),
);

/** Names that peers may not use: they lead from an object to its class, or only the engine should call them. */
const FORBIDDEN_MEMBER = /^(constructor|prototype|caller|arguments|__\w+__|__resolve|onStatus|onSync)$/;
const MAX_PATH_ELEMENTS = 16;

/**
 * Runs a method that a peer has named, such as `say` or `room/say`. Returns the result in a list, or `undefined` if the
 * script defines no such method. An error is logged, and hidden from the peer.
 */
export function invokeRemotely(
  environment: Environment,
  target: ScriptObject,
  name: string,
  args: readonly unknown[],
): [unknown] | undefined {
  const { realm, values } = environment;
  const path = name.split("/");
  if (path.length > MAX_PATH_ELEMENTS) return undefined;
  const outcome = environment.attempt(`The method ${quote(name)}`, () => {
    const owner = path.slice(0, -1).reduce<unknown>((owner, key) => offered(realm, owner, key), target);
    const method = offered(realm, owner, path.at(-1)!);
    return isFunction(method) ? [values.toAmf(Reflect.apply(method, owner, values.listToScript(args)))] : undefined;
  });
  if (outcome === undefined) throw new Error("The method failed");
  return outcome.value as [unknown] | undefined;
}

/**
 * A member that a peer may reach: one that the script defined, and not a built-in or something that all objects
 * inherit.
 */
function offered(realm: Realm, owner: unknown, key: string): unknown {
  if (!isObject(owner) || FORBIDDEN_MEMBER.test(key)) return undefined;
  let holder: object | null = owner;
  while (holder !== null && !Object.hasOwn(holder, key)) holder = Object.getPrototypeOf(holder);
  if (realm.isBuiltInPrototype(holder) || holder === realm.global) return undefined;
  const member = realm.member(owner, key);
  return realm.isNative(member) ? undefined : member;
}
