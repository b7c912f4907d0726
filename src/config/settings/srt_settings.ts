import { encodeUtf8 } from "../../base/bytes.ts";
import { type Endpoint, parseOwnEndpoint } from "../endpoints.ts";
import type { Layers } from "../layers.ts";
import type { Setting } from "../xml.ts";

const DEFAULT_SRT_PORT = 8890;
/** The same as libsrt's. */
export const DEFAULT_SRT_LATENCY_MS = 120;
export const MAX_SRT_LATENCY_MS = 30_000;
export const SRT_PASSPHRASE_RULE = "10 to 79 characters";

export interface SrtSettings {
  /** Without one, or a flag, SRT's port stays closed. */
  readonly endpoint: Endpoint | undefined;
  /** The least latency. A caller may ask for more. */
  readonly latencyMs: number;
  /** With one, every caller has to encrypt. */
  readonly passphrase: string | undefined;
  /** The stream id that stands in for one that names no stream. */
  readonly defaultStream: string | undefined;
  /** The stream ids that stand in for fixed ones. */
  readonly streamsById: ReadonlyMap<string, string>;
}

export function isSrtPassphrase(text: string): boolean {
  const { length } = encodeUtf8(text);
  return length >= 10 && length <= 79;
}

/** Reads the `<SRT>` element of `Adaptor.xml`. */
export function readSrt(layers: Layers): SrtSettings {
  const passphrase = layers.find("SRT/Passphrase");
  if (passphrase !== undefined && !isSrtPassphrase(passphrase.text())) {
    throw passphrase.error(`should have ${SRT_PASSPHRASE_RULE}`);
  }
  const defaultStream = layers.find("SRT/DefaultStream");
  return {
    endpoint: parseOwnEndpoint(layers.find("SRT/HostPort"), DEFAULT_SRT_PORT),
    latencyMs: Math.round(
      layers.find("SRT/Latency")?.number("milliseconds", 0, MAX_SRT_LATENCY_MS) ?? DEFAULT_SRT_LATENCY_MS,
    ),
    passphrase: passphrase?.text(),
    defaultStream: defaultStream && streamIn(defaultStream),
    streamsById: new Map(
      layers.list("SRT/Stream").map((stream) => {
        const id = stream.attribute("id")?.trim();
        if (!id) throw stream.error('needs the stream id that it stands for, as id="..."');
        return [id, streamIn(stream)];
      }),
    ),
  };
}

function streamIn(setting: Setting): string {
  if (!/^\/?[^/?]+\/[^/?]/.test(setting.text())) {
    throw setting.error("should be an application and a stream, such as live/livestream");
  }
  return setting.text();
}
