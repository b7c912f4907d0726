/** Reads what `transcode` is asked to make. The sandbox uses it too, so that a mistake is thrown where it is written. */

/** One rendition to make. With no height it is the source's sound alone. */
export type Rung =
  | { readonly name: string; readonly height: number; readonly kbps: number; readonly fps?: number }
  | { readonly name: "audio"; readonly height?: undefined };

export const MAX_RENDITIONS = 8;
/** The bit rate of each preset, by its height. */
const PRESET_KBPS: ReadonlyMap<number, number> = new Map([[240, 400], [360, 800], [480, 1400], [720, 2800], [
  1080,
  5000,
]]);
const RANGES = { height: [16, 4320], kbps: [8, 100_000], fps: [1, 120] } as const;
const NAME = /^[\w-]{1,32}$/;
/** These name the source and its own tracks. */
const RESERVED_NAME = /^(source|audio\d*|video\d+)$/;

/** Throws a `TypeError` that says what is wrong. */
export function parseLadder(list: unknown): Rung[] {
  if (!Array.isArray(list) || list.length === 0 || list.length > MAX_RENDITIONS) {
    throw new TypeError(`transcode takes a list of 1 to ${MAX_RENDITIONS} renditions`);
  }
  const rungs = list.map((item) => typeof item === "object" && item !== null ? parseCustom(item) : parsePreset(item));
  const twice = rungs.find(({ name }, at) => rungs.findIndex((other) => other.name === name) !== at);
  if (twice !== undefined) throw new TypeError(`Two renditions have the name ${twice.name}`);
  return rungs;
}

function parsePreset(name: unknown): Rung {
  if (name === "audio") return { name };
  for (const [height, kbps] of PRESET_KBPS) if (name === `${height}p`) return { name, height, kbps };
  const presets = [...PRESET_KBPS.keys()].map((height) => `${height}p`).join(", ");
  throw new TypeError(`There is no preset ${JSON.stringify(name)}; there are ${presets} and audio`);
}

function parseCustom(options: object): Rung {
  const fields: Record<string, unknown> = { ...options };
  const unknown = Object.keys(fields).find((key) => key !== "name" && !Object.hasOwn(RANGES, key));
  if (unknown !== undefined) {
    throw new TypeError(`A rendition has no option ${JSON.stringify(unknown)}; it has name, height, kbps and fps`);
  }
  const numberOf = (key: keyof typeof RANGES): number => {
    const [value, [least, most]] = [fields[key], RANGES[key]];
    if (typeof value === "number" && value >= least && value <= most) return value;
    throw new TypeError(`A rendition's ${key} must be a number from ${least} to ${most}`);
  };
  const height = Math.round(numberOf("height"));
  const { name = `${height}p` } = fields;
  if (typeof name !== "string" || !NAME.test(name) || RESERVED_NAME.test(name)) {
    throw new TypeError(
      "A rendition's name must be 1 to 32 letters, digits, - or _, and not source, audio, audioN or videoN",
    );
  }
  const kbps = Math.round(fields.kbps === undefined ? usualKbps(height) : numberOf("kbps"));
  return { name, height, kbps, ...fields.fps !== undefined && { fps: numberOf("fps") } };
}

/** A curve that passes close to the presets. */
function usualKbps(height: number): number {
  return PRESET_KBPS.get(height) ?? Math.max(RANGES.kbps[0], 2800 * (height / 720) ** 1.75);
}
