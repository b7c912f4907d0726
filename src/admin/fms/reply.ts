/** The XML in which FMS's administration server answers. */

import { escaped } from "../markup.ts";

export type Data = string | number | boolean | Date | undefined | readonly Data[] | { readonly [name: string]: Data };

export function successXml(data: Data): string {
  return resultXml({ level: "status", code: "NetConnection.Call.Success", timestamp: new Date(), data });
}

export function failureXml(code: string, description: string): string {
  return resultXml({ level: "error", code, description, timestamp: new Date() });
}

/** Turns a list into FMS's members `_0`, `_1` and so on, for an object that also has other members. */
export function numbered(items: readonly Data[]): Record<string, Data> {
  return Object.fromEntries(items.map((item, at) => [`_${at}`, item]));
}

function resultXml(result: Data): string {
  return `<?xml version="1.0" encoding="utf-8"?>\n${element("result", result, "")}`;
}

/**
 * Each element gets its own line, since scripts parse these with grep. Names are always ours; users' text is only
 * content.
 */
function element(name: string, data: Data, indent: string): string {
  if (data === undefined) return "";
  if (data instanceof Date) return element(name, timeOf(data), indent);
  if (typeof data !== "object") return `${indent}<${name}>${escaped(String(data))}</${name}>\n`;
  const members = Object.entries(Array.isArray(data) ? numbered(data) : data);
  const inside = members.map(([name, member]) => element(name, member, `${indent}\t`)).join("");
  return `${indent}<${name}>\n${inside}${indent}</${name}>\n`;
}

/** As C's `ctime` has it: `Mon May 14 22:44:35 2012`. */
function timeOf(date: Date): string {
  const [weekday, month, day, year, time] = date.toString().split(" ");
  return `${weekday} ${month} ${day.replace(/^0/, " ")} ${time} ${year}`;
}
