import { isIP } from "node:net";
import { type Endpoint, parseEndpoints } from "../endpoints.ts";
import type { Layers } from "../layers.ts";

const USUAL_PORT = 8189;
const TURN_URL = /^turns?:[\w.:[\]-]+(\?transport=(udp|tcp))?$/;

export const PUBLIC_ADDRESS_RULE = "an IP address or a host's name, with no port";

/** As a browser's `RTCIceServer` has it. */
export interface TurnServer {
  readonly urls: readonly string[];
  readonly username: string;
  readonly credential: string;
}

export interface WebRtcSettings {
  /** Without one, or the flag, WebRTC is off. */
  readonly endpoint: Endpoint | undefined;
  readonly turn: TurnServer | undefined;
}

export function isPublicAddress(text: string): boolean {
  return isIP(text) !== 0 || /^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/i.test(text);
}

export function readPublicAddresses(layers: Layers): string[] {
  const setting = layers.find("Network/PublicAddress");
  if (setting?.items().every(isPublicAddress) === false) throw setting.error(`should each be ${PUBLIC_ADDRESS_RULE}`);
  return setting?.items() ?? [];
}

export function readWebRtcSettings(layers: Layers): WebRtcSettings {
  const port = layers.find("WebRTC/HostPort");
  const [endpoint, ...others] = port === undefined ? [] : parseEndpoints(port, USUAL_PORT);
  if (others.length > 0 || endpoint?.isSecure) throw port!.error("should be one port, such as :8189");
  return { endpoint, turn: readTurn(layers) };
}

function readTurn(layers: Layers): TurnServer | undefined {
  const [urls, ...login] = ["URL", "Username", "Password"].map((name) => layers.find(`WebRTC/TURN/${name}`));
  if (urls === undefined) return undefined;
  if (!urls.items().every((url) => TURN_URL.test(url))) throw urls.error("should be like turn:turn.example.com:3478");
  const [username, credential] = login.map((setting) => setting?.text() ?? "");
  // They go into a header.
  if (![username, credential].every((text) => /^[ -~]+$/.test(text))) {
    throw urls.error("needs a <Username> and a <Password> beside it, in ASCII");
  }
  return { urls: urls.items(), username, credential };
}
