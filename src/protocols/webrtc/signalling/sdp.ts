/** Reads SDP (RFC 8866), and the fragments of it that trickle ICE sends (RFC 8840). */

import { Refusal } from "../../../base/refusal.ts";

export const MAX_SDP_CHARS = 64 * 1024;
const MAX_SECTIONS = 16;

/** The `a=` lines of a session or of one of its media. */
export class Attributes {
  readonly #values = new Map<string, string[]>();

  add(name: string, value: string): void {
    if (this.#values.get(name)?.push(value) === undefined) this.#values.set(name, [value]);
  }

  all(name: string): readonly string[] {
    return this.#values.get(name) ?? [];
  }

  /** An attribute with no value gives the empty string. */
  first(name: string): string | undefined {
    return this.all(name)[0];
  }
}

/** An `m=` line and what follows it. */
export interface Section {
  readonly kind: string;
  readonly port: number;
  readonly protocol: string;
  readonly formats: readonly string[];
  readonly attributes: Attributes;
}

export interface Sdp {
  readonly attributes: Attributes;
  readonly sections: readonly Section[];
}

export function badSdp(problem: string): Refusal {
  return new Refusal("bad-name", `The SDP ${problem}.`);
}

/** Throws a `Refusal`. No value that it gives has a line break, so one can be repeated in an answer. */
export function parseSdp(text: string): Sdp {
  if (text.length > MAX_SDP_CHARS) throw badSdp(`is longer than ${MAX_SDP_CHARS} characters`);
  const sdp = { attributes: new Attributes(), sections: [] as Section[] };
  for (const line of text.split(/[\r\n]+/).map((line) => line.trim())) {
    if (line.startsWith("m=")) {
      const [kind, port, protocol, ...formats] = line.slice(2).split(/\s+/);
      if (formats.length === 0) throw badSdp("has an m= line with no format");
      if (sdp.sections.length === MAX_SECTIONS) throw badSdp(`has more than ${MAX_SECTIONS} media`);
      sdp.sections.push({ kind, port: parseInt(port), protocol, formats, attributes: new Attributes() });
    } else if (line.startsWith("a=")) {
      const [name] = line.slice(2).split(":", 1);
      (sdp.sections.at(-1) ?? sdp).attributes.add(name, line.slice(name.length + 3).trim());
    }
  }
  return sdp;
}
