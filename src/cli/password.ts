import { ConfigError, decodeText } from "../config/text_file.ts";

const MAX_PASSWORD_BYTES = 1024;
const [INTERRUPT, END_OF_TEXT, BACKSPACE, DELETE] = ["\x03", "\x04", "\b", "\x7f"];

/**
 * Asks twice at a terminal, or else reads the first line of standard input. It is no argument, which `ps` would show.
 */
export async function readPassword(prompt: string): Promise<string> {
  const password = Deno.stdin.isTerminal() ? await typed(prompt) : await piped();
  if (password === "") throw new ConfigError("The password is empty: type one, or give it on standard input.");
  if (Deno.stdin.isTerminal() && password !== await typed("Once more")) {
    throw new ConfigError("The two passwords differ: try again.");
  }
  return password;
}

async function piped(): Promise<string> {
  const bytes = new Uint8Array(MAX_PASSWORD_BYTES + 1);
  for (let filled = 0; filled < bytes.length;) {
    const readBytes = await Deno.stdin.read(bytes.subarray(filled));
    if (readBytes === null) return decodeText(bytes.subarray(0, filled)).split("\n")[0];
    filled += readBytes;
  }
  throw new ConfigError(`A password may have at most ${MAX_PASSWORD_BYTES} bytes: choose a shorter one.`);
}

async function typed(prompt: string): Promise<string> {
  const say = (text: string) => Deno.stderr.write(new TextEncoder().encode(text));
  const decoder = new TextDecoder();
  const byte = new Uint8Array(1);
  const characters: string[] = [];
  Deno.stdin.setRaw(true);
  try {
    await say(`${prompt}: `);
    while (characters.length < MAX_PASSWORD_BYTES) {
      const character = await Deno.stdin.read(byte) === null ? END_OF_TEXT : decoder.decode(byte, { stream: true });
      if (character === INTERRUPT || character === END_OF_TEXT) throw new ConfigError("Nothing has been changed.");
      if (character === "\r" || character === "\n") break;
      if (character === BACKSPACE || character === DELETE) characters.pop();
      else if (character !== "") characters.push(character);
    }
    return characters.join("");
  } finally {
    Deno.stdin.setRaw(false);
    await say("\n");
  }
}
