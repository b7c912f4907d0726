import { Refusal } from "../../base/refusal.ts";
import { splitPath } from "../access/address.ts";

/** The normalised name of a shared object, which access lists are matched against. */
export function objectPath(name: string): string {
  const path = splitPath(name).join("/").normalize();
  if (path === "") throw new Refusal("bad-name", "A shared object needs a name.");
  return path;
}
