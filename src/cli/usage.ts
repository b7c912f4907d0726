import { parseArgs, type ParseArgsOptionsConfig } from "node:util";

export const USAGE = `Afterglow, a programmable RTMP media server

Usage:
  afterglow [serve] [options]          Run the server
  afterglow init [DIR]                 Write a server root; no file is overwritten
  afterglow new NAME [--root DIR]      Write a TypeScript application
  afterglow call URL METHOD [JSON...]  Call a method of an application, and print the result
  afterglow --help | --version

Options of serve:
  --root DIR           The server root (AFTERGLOW_ROOT). Default: this folder if it has conf/ or
                       applications/, else ./afterglow, which is written on first start
  --host ADDR          The address to bind (AFTERGLOW_HOST). Default: all, IPv4 and IPv6
  --port N             The RTMP port (AFTERGLOW_PORT). Default: 1935; 0 takes a free one
  --watch              Reload a handler when its files are saved

What handlers may do, besides reading their own folder and writing its data/ (lists take commas):
  --allow-net[=HOSTS]  Reach any host, or those listed: host, host:port, *.domain
  --allow-read=PATHS   Read these files and folders
  --allow-write=PATHS  Write these files and folders
  --allow-env=NAMES    Read these environment variables
  --deny-write         Write nothing: no data, no recordings, no persistent shared objects`;

/** The command line is wrong. The exit status is 2. */
export class UsageError extends Error {}

/** Parses flags strictly, and words a mistake as one sentence. */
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

/** An empty variable counts as unset. */
export function fromEnvironment(name: string): string | undefined {
  return Deno.env.get(`AFTERGLOW_${name}`)?.trim() || undefined;
}
