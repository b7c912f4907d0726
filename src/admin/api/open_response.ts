import type { Exchange } from "../../net/http/exchange.ts";
import type { Scope } from "../operations/scope.ts";

const SAMPLES_PER_CHECK = 2;

/** Runs a response that has no end of its own. The signal aborts when its client has gone, or is no longer logged in. */
export async function whileLoggedIn(
  { admin, login }: Scope,
  exchange: Exchange,
  respond: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const release = admin.openResponses.take();
  const over = new AbortController();
  exchange.signal.addEventListener("abort", () => over.abort(), { signal: over.signal });
  if (exchange.signal.aborted) over.abort();
  let samples = 0;
  const unwatch = admin.monitor.watch({
    async sampled() {
      if (++samples % SAMPLES_PER_CHECK === 0 && !await login.isCurrent().catch(() => false)) over.abort();
    },
  });
  try {
    await respond(over.signal);
  } finally {
    over.abort();
    unwatch();
    release();
  }
}
