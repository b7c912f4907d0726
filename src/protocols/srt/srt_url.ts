import { encodeUtf8 } from "../../base/bytes.ts";
import { percentDecoded } from "../../base/text.ts";
import {
  DEFAULT_SRT_LATENCY_MS,
  isSrtPassphrase,
  MAX_SRT_LATENCY_MS,
  SRT_PASSPHRASE_RULE,
} from "../../config/settings/srt_settings.ts";
import { MAX_STREAM_ID_BYTES } from "./wire/handshake.ts";

export interface SrtUrl {
  readonly origin: string;
  readonly hostname: string;
  readonly port: number;
  readonly streamId: string;
  readonly passphrase: string | undefined;
  readonly keyBytes: number;
  readonly latencyMs: number;
}

const FORM = "An SRT URL should look like srt://host:port?streamid=application/name";
/** Options that URLs copied from other programs have, and the only values with which they change nothing here. */
const FIXED_OPTIONS: Readonly<Record<string, RegExp>> = {
  mode: /^(caller|client)$/,
  transtype: /^live$/,
  pkt_size: /^1316$/,
  payloadsize: /^1316$/,
};
const OPTIONS = ["streamid", "passphrase", "pbkeylen", "latency", ...Object.keys(FIXED_OPTIONS)];
/** Programs disagree about the unit of `latency`. No link needs 20 s or manages with less than 20 ms, so the size tells. */
const LEAST_LATENCY_US = 20_000;

/** Throws a `TypeError` that quotes nothing of the URL. */
export function parseSrtUrl(text: string): SrtUrl {
  const [, authority = "", query = ""] = /^srt:\/\/([^/?#@]*)\/?(?:\?(.*))?$/is.exec(text.trim()) ?? [];
  const url = URL.parse(`srt://${authority}`);
  if (url === null || url.hostname === "" || !(Number(url.port) > 0)) throw new TypeError(FORM);
  // A stream id is rarely escaped, and may have a `#` and a query of its own. So only a known name starts a new option.
  const pairs = query.split(new RegExp(`&(?=(?:${OPTIONS.join("|")})=)`, "i")).filter(Boolean).map((pair) => {
    const [, name, value = ""] = /^([^=]*)(?:=(.*))?$/s.exec(pair)!;
    return [name.toLowerCase(), percentDecoded(value)] as const;
  });
  for (const [name, value] of pairs) {
    if (!OPTIONS.includes(name)) {
      throw new TypeError("An SRT URL takes the options streamid, passphrase, pbkeylen and latency");
    }
    if (FIXED_OPTIONS[name]?.test(value) === false) {
      throw new TypeError(`Leave ${name} out of the SRT URL: the server is a caller in live mode`);
    }
  }
  const { streamid = "", passphrase, pbkeylen = "16", latency = `${DEFAULT_SRT_LATENCY_MS}` } = Object.fromEntries(
    pairs,
  ) as Partial<Record<string, string>>;
  const latencyMs = Math.round(Number(latency) / (Number(latency) >= LEAST_LATENCY_US ? 1000 : 1));
  if (!/^\d+$/.test(latency) || latencyMs > MAX_SRT_LATENCY_MS) {
    throw new TypeError(`An SRT URL's latency is a number of milliseconds below ${LEAST_LATENCY_US}`);
  }
  if (passphrase !== undefined && !isSrtPassphrase(passphrase)) {
    throw new TypeError(`An SRT passphrase has ${SRT_PASSPHRASE_RULE}`);
  }
  if (!["16", "24", "32"].includes(pbkeylen)) throw new TypeError("An SRT URL's pbkeylen is 16, 24 or 32");
  if (encodeUtf8(streamid).length > MAX_STREAM_ID_BYTES) {
    throw new TypeError(`An SRT stream id has at most ${MAX_STREAM_ID_BYTES} bytes`);
  }
  const host = url.host.toLowerCase();
  const hostname = url.hostname.toLowerCase().replace(/^\[(.*)\]$/, "$1");
  return {
    origin: `srt://${host}`,
    hostname,
    port: Number(url.port),
    streamId: streamid,
    passphrase,
    keyBytes: Number(pbkeylen),
    latencyMs,
  };
}
