/** Schemas for the kinds of field that many of the bridge's messages have. */

import * as v from "valibot";

export const text = v.string();
export const flag = v.boolean();
/** A number that is finite and not negative. */
export const amount = v.pipe(v.number(), v.finite(), v.minValue(0));

export function list<Item extends v.GenericSchema>(item: Item, maxLength: number) {
  return v.pipe(v.array(item), v.maxLength(maxLength), v.readonly());
}
