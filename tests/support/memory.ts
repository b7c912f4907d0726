import { ADMIN_PASSWORD } from "./server.ts";

/** The start of a message, in whole chunks of 4,096 bytes, for a `Peer` to write. At least `sentBytes` of it are there. */
export function halfMessage(type: number, lengthBytes: number, sentBytes: number, chunkStreamId = 40) {
  const chunkCount = Math.ceil(sentBytes / 4096);
  const bytes = new Uint8Array(11 + 4097 * chunkCount).fill(1);
  bytes.set([chunkStreamId, 0, 0, 0, lengthBytes >> 16, lengthBytes >> 8, lengthBytes, type, 1, 0, 0, 0]);
  for (let chunk = 1; chunk < chunkCount; chunk++) bytes[11 + 4097 * chunk] = 0xc0 | chunkStreamId;
  return bytes;
}

/** One process's series by their names and other labels, less the `afterglow_` that all begin with. */
export async function metricsOf(
  { adminPort }: { adminPort: number },
  process = "main",
): Promise<Record<string, number>> {
  const headers = { Authorization: `Basic ${btoa(`admin:${ADMIN_PASSWORD}`)}` };
  const all = await (await fetch(`http://127.0.0.1:${adminPort}/metrics`, { headers })).text();
  const text = all.replaceAll(`{process="${process}"}`, "").replaceAll(`process="${process}",`, "");
  return Object.fromEntries(
    [...text.matchAll(/^afterglow_(.*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}
