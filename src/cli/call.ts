import { messageOf, printable } from "../log/log.ts";
import { connect } from "../protocols/rtmp/client/connect.ts";
import { parseRtmpUrl } from "../protocols/rtmp/client/rtmp_url.ts";
import { UsageError } from "./usage.ts";

/** Takes no flags, so that `-1` can be an argument. */
export async function call([url, method, ...texts]: readonly string[]): Promise<void> {
  if (method === undefined) throw new UsageError("call needs a URL and a method");
  try {
    parseRtmpUrl(url);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  const args = texts.map(parseArgument);
  await using connection = await connect(url);
  const result = await connection.call(method, ...args);
  if (result === undefined) return;
  const text = typeof result === "string" ? result : toJson(result);
  console.log("%s", Deno.stdout.isTerminal() ? text.replace(/[^\P{Cc}\n\t]/gu, printable) : text);
}

/**
 * Parses an argument as JSON. A bare word is a string, since shells, above all on Windows, strip the quotes of
 * `"World"`.
 */
function parseArgument(text: string, index: number): unknown {
  try {
    return JSON.parse(text);
  } catch {
    if (/^\s*["[{]/.test(text)) throw new UsageError(`Argument ${index + 1} is not valid JSON`);
    return text;
  }
}

function toJson(result: unknown): string {
  const plain = (_: string, value: unknown) =>
    value instanceof Map || ArrayBuffer.isView(value) ? [...value as Iterable<unknown>] : value;
  try {
    return JSON.stringify(result, plain, 2);
  } catch {
    // JSON has no way to write a value that contains itself.
    return Deno.inspect(result, { depth: Infinity });
  }
}
