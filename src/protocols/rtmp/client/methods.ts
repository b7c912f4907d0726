import type { Methods } from "./connection.ts";

/** Only an object's own functions count: a peer must not reach `constructor` or `toString`. */
export function findMethod(
  methods: Methods | undefined,
  name: string,
): ((args: readonly unknown[]) => unknown) | undefined {
  const method = methods !== undefined && Object.hasOwn(methods, name) ? methods[name] : undefined;
  return typeof method === "function" ? (args) => Reflect.apply(method, methods, args) : undefined;
}
