const VARIABLE = "AFTERGLOW_TEST_POISON";
/** It is not 0, which fresh memory holds and which many parsers would pass over. */
export const POISON = 0xdd;

const isOn = Deno.permissions.querySync({ name: "env", variable: VARIABLE }).state === "granted" &&
  Deno.env.has(VARIABLE);

/** To be called on memory that is released for reuse. Under test it is overwritten, so that any later use of it shows. */
export function poison(bytes: Uint8Array): void {
  if (isOn) bytes.fill(POISON);
}
