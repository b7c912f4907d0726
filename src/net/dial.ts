import { systemReason } from "../config/text_file.ts";

export const DIAL_TIMEOUT_MS = 10_000;

/** Another server's TCP port. */
export interface Dialled {
  readonly hostname: string;
  readonly port: number;
  readonly isSecure: boolean;
  /** What an error calls it. */
  readonly origin: string;
}

/** The server's certificate is verified. `DENO_CERT` names a further authority to trust. */
export async function dial(
  { hostname: bracketed, port, isSecure, origin }: Dialled,
  signal: AbortSignal | undefined,
  timeoutMs = DIAL_TIMEOUT_MS,
): Promise<Deno.Conn<Deno.NetAddr>> {
  const hostname = bracketed.replace(/^\[(.*)\]$/, "$1");
  const deadline = new AbortController();
  const timer = setTimeout(
    () => deadline.abort(new Error(`no answer within ${timeoutMs / 1000} s`)),
    timeoutMs,
  );
  try {
    const socket = await Deno.connect({
      hostname,
      port,
      signal: signal ? AbortSignal.any([signal, deadline.signal]) : deadline.signal,
    });
    socket.setNoDelay(true);
    socket.setKeepAlive(true);
    return isSecure ? await Deno.startTls(socket, { hostname }) : socket;
  } catch (error) {
    throw new Error(`Cannot reach ${origin} (${systemReason(error)})`, { cause: error });
  } finally {
    clearTimeout(timer);
  }
}
