import { Refusal } from "../../base/refusal.ts";

export const DEFAULT_INSTANCE = "_definst_";
export const MP4_EXTENSIONS: readonly string[] = [".mp4", ".f4v", ".m4v", ".mov", ".m4a", ".3gp"];
const MAX_PATH_CHARS = 1024;
const MAX_QUERY_CHARS = 8192;
const PREFIX = /^(flv|mp3|mp4|id3):/i;

export type Format = "flv" | "mp3" | "mp4" | "id3";

/** What a client connects to: `application[/instance][?query]`. */
export interface ConnectAddress {
  readonly application: string;
  /** Empty for the default instance. */
  readonly instance: readonly string[];
  readonly query: string;
}

export interface StreamAddress {
  /** The instance, as a list of folders. Empty for the default instance. */
  readonly instance: readonly string[];
  /** The name's path elements, without the format prefix and the extension. None can lead out of a folder. */
  readonly name: readonly string[];
  readonly format: Format;
  /** As the client spelled it, or empty. */
  readonly extension: string;
  readonly query: string;
  /** Identifies the live stream among those that the instance can see. */
  readonly key: string;
  /** FMS's `virtualKey`, which chooses among virtual directories that have the same prefix. */
  readonly virtualKey?: string;
}

/**
 * Returns the origin's URL from FMS's `rtmp://edge/?rtmp://origin/application`. `app` is what follows the first slash.
 */
export function chainedUrl(app: string): string | undefined {
  return /^\?(rtmps?:\/\/.*)/is.exec(app)?.[1];
}

/** Strips a chain of such URLs, and leaves the `app` that the last server is asked for. */
export function unchained(app: string): string {
  return app.replace(/^(?:\?rtmps?:\/\/[^/]*\/)+/i, "");
}

/** The address of a stream of which only the key is known. */
export function addressOfKey(key: string): StreamAddress {
  return { instance: [], name: [key], format: "flv", extension: "", query: "", key };
}

export function parseConnectAddress(app: string): ConnectAddress {
  const [path, query] = cutQuery(app);
  const [application, ...instance] = splitPath(percentDecoded(path));
  if (application === undefined) throw new Refusal("bad-name", "The application name is missing from the URL.");
  return { application, instance: withoutDefault(instance), query };
}

/** Parses a stream name for an application with a script, where each instance has its own streams. */
export function addressInInstance(instance: readonly string[], rawName: string): StreamAddress {
  const parse = (text: string) => {
    const [path, query] = cutQuery(text);
    return parseStream([], splitPath(percentDecoded(path)), query);
  };
  const address = parse(rawName);
  // Handlers pass keys back to us, so a key must parse to itself: `show.flv.flv` must not end up as `show`.
  if (parse(address.key).key !== address.key) {
    throw new Refusal("bad-name", "A name may have only one prefix, one extension and one layer of encoding.");
  }
  return { ...address, instance: instance.length === 0 ? [] : [instanceFolder(instance.join("/"))] };
}

/**
 * Applies a gate's new name for a stream. Gates see names without a format, so a name with none keeps the old format.
 */
export function renamed(address: StreamAddress, instance: readonly string[], name: string | undefined): StreamAddress {
  if (name === undefined) return address;
  const next = { ...addressInInstance(instance, name), virtualKey: address.virtualKey };
  return next.key === name ? { ...next, format: address.format, extension: address.extension } : next;
}

/**
 * Escapes an instance's name into one folder, so that stream `b/c` of instance `a` differs from stream `c` of `a/b`.
 */
export function instanceFolder(instanceName: string): string {
  return instanceName.replace(/[%/]/g, encodeURIComponent);
}

/**
 * Parses a stream name for an application with no script. Clients split a URL into application and stream name at
 * different slashes, and every split must reach the same stream.
 *
 * Returns the possible readings, the likeliest first. There are two only if the connection has a query: ffmpeg and
 * rtmpdump split `cam?token=x/y` at that slash, which looks just like a client that connects to `cam?token=x` and asks
 * for `y`.
 */
export function addressesInApplication(connected: ConnectAddress, rawName: string): StreamAddress[] {
  const [path, query] = cutQuery(rawName);
  const elements = splitPath(percentDecoded(path));
  const name = connected.instance.length === 0 ? withoutDefault(elements) : elements;
  const asCut = parseStream(connected.instance, name, [connected.query, query].filter(Boolean).join("&"));
  if (connected.query === "" || connected.instance.length === 0 || name.length === 0 || PREFIX.test(path)) {
    return [asCut];
  }
  const rejoined = parseStream(connected.instance, [], `${connected.query}/${rawName}`);
  return connected.instance.length > 1 || /[=&]/.test(path) ? [rejoined, asCut] : [asCut, rejoined];
}

/** The name as a client would play it. It has no query, so it is safe to log. */
export function displayName({ key, format, extension }: StreamAddress): string {
  return format === "flv" ? key : `${format}:${key}${extension}`;
}

/** Splits a name into elements that are safe to join to a folder. */
export function splitPath(path: string): string[] {
  if (path.length > MAX_PATH_CHARS) {
    throw new Refusal("bad-name", `A name may have at most ${MAX_PATH_CHARS} characters.`);
  }
  return checked(path.split(/[/\\]/).filter(Boolean));
}

/** Whether a list of folders and names, such as a client's read access, covers `path`. `/` covers everything. */
export function covers(entries: readonly string[], path: string, areFolders = false): boolean {
  return entries.some((entry) => {
    const folder = entry.normalize().split("/").filter(Boolean).join("/");
    return entry !== "" && (folder === "" || (areFolders ? path : `${path}/`).startsWith(`${folder}/`));
  });
}

function parseStream(instance: readonly string[], name: readonly string[], query: string): StreamAddress {
  let prefix: Format | undefined;
  // rtmpdump can put the prefix in the instance, in the name, or in both.
  const strip = (elements: readonly string[]) =>
    elements.map((element) => {
      prefix ??= PREFIX.exec(element)?.[1].toLowerCase() as Format | undefined;
      return element.replace(PREFIX, "");
    }).filter(Boolean);
  const folders = strip(instance);
  const elements = strip(name);
  // The name is empty when OBS is given the whole URL as its server, and no stream key.
  const last = elements.pop() ?? folders.pop();
  if (last === undefined) throw new Refusal("bad-name", "The stream key is missing: add a stream name to the URL.");
  const suffix = /(?<=.)\.[a-z0-9]{3}$/i.exec(last)?.[0] ?? "";
  const implied = formatOfExtension(suffix.toLowerCase());
  const extension = implied === undefined ? "" : suffix;
  elements.push(last.slice(0, last.length - extension.length));
  const key = checked([...folders, ...elements]).join("/").normalize();
  return { instance: folders, name: elements, format: prefix ?? implied ?? "flv", extension, query, key };
}

function formatOfExtension(extension: string): Format | undefined {
  return extension === ".flv"
    ? "flv"
    : extension === ".mp3"
    ? "mp3"
    : MP4_EXTENSIONS.includes(extension)
    ? "mp4"
    : undefined;
}

/** Whether it names one entry of a folder, and so cannot lead out of that folder. */
export function isPathElement(element: string): boolean {
  // Windows ignores trailing dots and spaces, and reads a colon as a drive or a hidden part of a file.
  const isDrive = Deno.build.os === "windows" && element.replace(PREFIX, "").includes(":");
  return !isDrive && !/^[. ]+$|[\p{Cc}/\\]/u.test(element);
}

function checked(elements: string[]): string[] {
  if (elements.every(isPathElement)) return elements;
  throw new Refusal("bad-name", "A name may not hold control characters, or . or .. as a folder.");
}

function cutQuery(text: string): [path: string, query: string] {
  const mark = text.indexOf("?");
  if (mark < 0) return [text, ""];
  if (text.length - mark > MAX_QUERY_CHARS) {
    throw new Refusal("bad-name", `A query may have at most ${MAX_QUERY_CHARS} characters.`);
  }
  return [text.slice(0, mark), text.slice(mark + 1)];
}

/** rtmpdump decodes `%20` before it sends a name and ffmpeg does not; both must reach the same stream. */
function percentDecoded(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

function withoutDefault(elements: string[]): string[] {
  return elements[0] === DEFAULT_INSTANCE ? withoutDefault(elements.slice(1)) : elements;
}
