import { quote } from "../../../base/text.ts";
import type { Environment } from "./environment.ts";
import { isFunction, isObject, type Realm, type ScriptObject } from "./realm.ts";

/** A client cannot call these, even where the script has defined them. */
export const RESERVED_METHODS: ReadonlySet<string> = new Set(
  ("closeStream connect createStream deleteStream onStatus pause play publish receiveAudio receiveVideo seek " +
    "getBandwidthLimit setBandwidthLimit getStats ping").split(" "),
);

/** What leads from a script's objects to their classes, or is for the engine alone to call. */
const MACHINERY = /^(constructor|prototype|caller|arguments|__\w+__|__resolve|onStatus|onSync)$/;
const MAX_PATH_ELEMENTS = 16;

/**
 * Runs a method that a peer has named, such as `say` or `room/say`. Gives the result in a list, or nothing if the script
 * has not put such a method there. A failure is logged here, and its cause kept back.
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

/** Nothing that is the language's or the server's, nor anything that all objects inherit. */
function offered(realm: Realm, owner: unknown, key: string): unknown {
  if (!isObject(owner) || MACHINERY.test(key)) return undefined;
  let holder: object | null = owner;
  while (holder !== null && !Object.hasOwn(holder, key)) holder = Object.getPrototypeOf(holder);
  if (realm.isBuiltInPrototype(holder) || holder === realm.global) return undefined;
  const member = realm.member(owner, key);
  return realm.isNative(member) ? undefined : member;
}
