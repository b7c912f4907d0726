import { resolve } from "node:path";
import { parseArgs, type ParseArgsOptionsConfig } from "node:util";
import { defaultRoot, isRoot } from "../config/root.ts";
import { ConfigError } from "../config/text_file.ts";

export const USAGE = `Afterglow, a programmable RTMP media server

Usage:
  afterglow [serve] [options]          Run the server
  afterglow init [DIR]                 Write a server root; no file is overwritten
  afterglow new NAME [--root DIR]      Write a TypeScript application
  afterglow check [options of serve]   Validate a root and list the settings that have no effect; runs nothing
  afterglow user add|remove NAME       Manage encoders' logins; the password is asked for, or read from standard input
  afterglow user list                  With --admin, all three manage the console's administrators
  afterglow sign URL [--expires 1h]    Print a signed play URL; s, m, h or d
  afterglow call URL METHOD [JSON...]  Call a method of an application, and print the result
  afterglow far -package -archive FILE -files FILE...   Pack FMS scripts, and folders of them, into a .far
  afterglow far -compile -files FILE...                 Check and translate FMS scripts, each into an .ase
  afterglow --help | --version

Options of serve:
  --root DIR           The server root (AFTERGLOW_ROOT). Default: this folder if it has conf/ or
                       applications/, else ./afterglow, which is written on first start
  --host ADDR          The address to bind (AFTERGLOW_HOST). Default: all, IPv4 and IPv6
  --port N             The RTMP port (AFTERGLOW_PORT). Default: those of conf/, or 1935; 0 takes a free one
  --http-port N        The port for browsers (AFTERGLOW_HTTP_PORT). Default: 8080
  --srt-port N         The UDP port for SRT (AFTERGLOW_SRT_PORT). Default: that of conf/; a new root has 8890
  --rtsp-port N        A port for RTSP (AFTERGLOW_RTSP_PORT)
  --webrtc-port N      The port for WebRTC, UDP and TCP (AFTERGLOW_WEBRTC_PORT). Default: that of conf/, 8189 in a new root
  --public-address A   An address or name by which clients reach this server behind NAT (AFTERGLOW_PUBLIC_ADDRESS)
  --admin-port N       The port of the console, its APIs and /metrics (AFTERGLOW_ADMIN_PORT). Default: 1111
  --admin-host ADDR    The address that it binds (AFTERGLOW_ADMIN_HOST). Default: 127.0.0.1
  --tls-port N         A port for RTMPS (AFTERGLOW_TLS_PORT)
  --https-port N       A port for HTTPS (AFTERGLOW_HTTPS_PORT)
  --cert FILE          Their certificate and chain, as PEM; a renewed one is picked up
  --key FILE           Its private key
  --delay auto|MS      How long live media may wait to share a write. Default: auto, which follows the load
  --max-memory MB      What connections and streams may hold in all (AFTERGLOW_MAX_MEMORY). Default: half of
                       the machine's memory, or of the container's
  --socket-io NAME     auto (default), or portable to turn off Linux's tuned path (AFTERGLOW_SOCKET_IO)
  --ffmpeg PATH|none   The ffmpeg for renditions, pictures and sound (AFTERGLOW_FFMPEG). Default: the one on the path
  --edition NAME       interactive (default), development (10 connections), streaming (no scripts, no recording)
  --log-format NAME    text (default) or json, for the log on standard error
  --watch              Reload a handler when its files are saved

More than one core or machine (servers prove themselves to each other with AFTERGLOW_CLUSTER_SECRET):
  --workers N          Serve clients from N processes, on Linux (AFTERGLOW_WORKERS)
  --origin URL         Be an edge of rtmp://host:port (AFTERGLOW_ORIGIN). Name several for failover
  --cluster URL        Be a node of the cluster on nats://host:port, or tls:// (AFTERGLOW_CLUSTER)
  --advertise ADDR     The host:port at which other nodes reach its RTMP port (AFTERGLOW_ADVERTISE)
  --cluster-creds FILE, --cluster-ca FILE, --cluster-cert FILE, --cluster-key FILE   For NATS's login and TLS

What handlers may do, besides reading their own folder and writing its data/ (lists take commas):
  --allow-net[=HOSTS]  Reach any host, or those listed: host, host:port, *.domain
  --allow-read=PATHS   Read these files and folders
  --allow-write=PATHS  Write these files and folders
  --allow-env=NAMES    Read these environment variables
  --deny-write         Write nothing: no data, no recordings, no persistent shared objects`;

/** The command line is wrong. The exit status is 2. */
export class UsageError extends Error {}

/** Parses flags strictly, and reports a mistake in one sentence. */
export function parseFlags<const Options extends ParseArgsOptionsConfig>(
  args: readonly string[],
  options: Options,
  mostPositionals: number,
) {
  const { tokens } = parseArgs({ args: [...args], options, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const type = Object.hasOwn(options, token.name) ? options[token.name].type : undefined;
    if (type === undefined) throw new UsageError(`There is no option ${token.rawName} here`);
    if (type === "boolean" && token.value !== undefined) throw new UsageError(`${token.rawName} takes no value`);
    if (type === "string" && (!token.value || (!token.inlineValue && token.value.startsWith("-")))) {
      throw new UsageError(`${token.rawName} needs a value`);
    }
  }
  const parsed = parseArgs({ args: [...args], options, allowPositionals: true });
  if (parsed.positionals.length > mostPositionals) {
    throw new UsageError(`${JSON.stringify(parsed.positionals[mostPositionals])} is not expected here`);
  }
  return parsed;
}

export function parseChoice<Word extends string>(
  text: string | undefined,
  words: readonly Word[],
  name: string,
): Word | undefined {
  const word = words.find((word) => word === text?.toLowerCase());
  if (text !== undefined && word === undefined) throw new UsageError(`${name} must be one of ${words.join(", ")}`);
  return word;
}

/** The root that a flag or the environment names, or else the usual one. */
export async function rootFrom(flag: string | undefined): Promise<string> {
  const root = flag ?? fromEnvironment("ROOT");
  return root === undefined ? await defaultRoot() : resolve(root);
}

/** Like `rootFrom`, but throws if the folder is not a server root. This is for commands that must not create one. */
export async function existingRoot(flag: string | undefined): Promise<string> {
  const root = await rootFrom(flag);
  if (await isRoot(root)) return root;
  throw new ConfigError(`${root} is not a server root: name one with --root, or write one with afterglow init.`);
}

/** An empty variable counts as unset. */
export function fromEnvironment(name: string): string | undefined {
  return Deno.env.get(`AFTERGLOW_${name}`)?.trim() || undefined;
}
