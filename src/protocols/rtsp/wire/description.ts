/** Reads a session description (SDP). Cameras break every rule of it, so only what is needed is read, and nothing is checked. */

export interface MediaDescription {
  readonly kind: string;
  /** What names the track in `SETUP`, usually relative to the stream's URL. */
  readonly control: string;
  readonly payloadType: number;
  /** The encoding's name in upper case, such as `H264`. */
  readonly encoding: string;
  /** 0 if it is not given. */
  readonly clockRateHz: number;
  readonly channelCount: number;
  /** Of the `fmtp` line, under lower-case names. */
  readonly parameters: ReadonlyMap<string, string>;
  /** It is a camera's loudspeaker, which takes sound and sends none. */
  readonly isBackchannel: boolean;
}

export const MAX_MEDIA = 16;
/** Payload types that need no `rtpmap` line. */
const STATIC_TYPES: Readonly<Record<number, string>> = {
  0: "PCMU/8000",
  8: "PCMA/8000",
  14: "MPA",
  26: "JPEG",
  33: "MP2T",
};

export function parseDescription(sdp: string): { readonly control: string; readonly media: MediaDescription[] } {
  const sections: string[][] = [[]];
  for (const line of sdp.split(/[\r\n\0]+/).map((line) => line.trim())) {
    if (line.startsWith("m=")) sections.push([]);
    sections.at(-1)!.push(line);
  }
  return {
    control: valuesOf(sections[0], "control")[0] ?? "",
    media: sections.slice(1, 1 + MAX_MEDIA).map(parseMedia),
  };
}

function parseMedia(lines: readonly string[]): MediaDescription {
  const [kind, , , firstType] = lines[0].slice(2).trim().split(/\s+/);
  // Some cameras give these lines another payload type than the media line has.
  const valueOf = (name: string) => {
    const values = valuesOf(lines, name);
    return (values.find((value) => parseInt(value) === parseInt(firstType)) ?? (values.length === 1 ? values[0] : ""))
      .replace(/^\d+\s*/, "");
  };
  const payloadType = parseInt(firstType);
  const [encoding, rate, channels] = (valueOf("rtpmap") || (STATIC_TYPES[payloadType] ?? "")).split("/");
  const pairs = valueOf("fmtp").split(/[;\s]+/).map((pair) => /^([^=]*)=?(.*)/s.exec(pair)!);
  return {
    kind: kind.toLowerCase(),
    control: valuesOf(lines, "control")[0] ?? "",
    payloadType,
    encoding: encoding.trim().toUpperCase(),
    clockRateHz: Math.max(0, parseInt(rate) || 0),
    channelCount: parseInt(channels) || 1,
    parameters: new Map(pairs.map(([, name, value]) => [name.toLowerCase(), value])),
    isBackchannel: lines.includes("a=sendonly"),
  };
}

function valuesOf(lines: readonly string[], name: string): string[] {
  const start = `a=${name}:`;
  return lines.filter((line) => line.slice(0, start.length).toLowerCase() === start).map((line) =>
    line.slice(start.length).trim()
  );
}

/** Cameras expect a relative control to be put at the very end of the base, even after a query. */
export function controlUrl(base: string, control: string): string {
  if (control === "" || control === "*") return base;
  if (/^rtsps?:\/\//i.test(control)) return control;
  return control.startsWith("?") ? base + control : `${base.replace(/\/$/, "")}/${control.replace(/^\//, "")}`;
}
