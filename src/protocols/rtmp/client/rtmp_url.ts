export interface RtmpUrl {
  readonly isSecure: boolean;
  /** IPv6 is in brackets. */
  readonly hostname: string;
  readonly port: number;
  /** Scheme, host and port: the only part that is safe to log, since the rest may be a stream key. */
  readonly origin: string;
  /** `application[/instance][?query]`. */
  readonly app: string;
}

// Not `URL`, which would rewrite the path and the query: servers compare keys and signatures byte for byte.
const RTMP_URL = /^(rtmps?):(?:\/\/(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::(\d{1,5}))?)?\/([^/].*)$/is;

/** With no host, as in `rtmp:/chat/room1`, it is this machine. */
export function parseRtmpUrl(text: string): RtmpUrl {
  const [, scheme, hostname = "localhost", portText, app] = RTMP_URL.exec(text.trim()) ?? [];
  if (scheme === undefined || Number(portText ?? 0) > 0xffff) {
    throw new TypeError("The URL should look like rtmp://host[:port]/application, or start with rtmps://");
  }
  const isSecure = scheme.toLowerCase() === "rtmps";
  const port = portText === undefined ? isSecure ? 443 : 1935 : Number(portText);
  return {
    isSecure,
    hostname,
    port,
    app,
    origin: `${scheme.toLowerCase()}://${hostname}${portText === undefined ? "" : `:${port}`}`,
  };
}

/** The last element of the path is the stream's name, and takes the query with it. */
export function parseStreamUrl(text: string): { readonly url: RtmpUrl; readonly streamName: string } {
  const url = parseRtmpUrl(text);
  // With nothing but an application before the query, the name follows the query: `live?user=a/cam`.
  const slash = url.app.split("?", 1)[0].lastIndexOf("/") + 1 || url.app.lastIndexOf("/") + 1;
  if (slash === 0 || slash === url.app.length) {
    throw new TypeError("The URL should end in a stream name, as in rtmp://host/application/name");
  }
  return { url: { ...url, app: url.app.slice(0, slash - 1) }, streamName: url.app.slice(slash) };
}
