import { Refusal } from "../../base/refusal.ts";
import { splitPath } from "../access/address.ts";

/** The name under which access lists know an object. */
export function objectPath(name: string): string {
  const path = splitPath(name).join("/").normalize();
  if (path === "") throw new Refusal("bad-name", "A shared object needs a name.");
  return path;
}
