import { Refusal, type RefusalReason } from "../../base/refusal.ts";
import { getLog, quote } from "../../log/log.ts";
import type { Exchange } from "../../net/http/exchange.ts";

const STATUSES: Readonly<Record<RefusalReason, number>> = {
  "denied": 403,
  "bad-name": 400,
  "not-found": 404,
  "invalid-structure": 422,
  "no-supported-track": 415,
  "limit": 503,
  "failed": 503,
};

const log = getLog("server");

/** Runs `serve`, and answers a `Refusal` that it throws with the status that means the same. */
export async function answeringRefusals(exchange: Exchange, serve: () => Promise<void>): Promise<void> {
  try {
    await serve();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const { reason, message, details: { redirectUrl = "" } } = error;
    // The rest of the URL, and the message, may hold a key.
    const application = quote(exchange.path.split("/")[1]);
    if (reason !== "not-found") {
      log.warning(
        `${
          exchange.request.method === "POST" ? "Client" : "Viewer"
        } at ${exchange.socketInfo.ip} was refused by ${application}: ${reason}`,
      );
    }
    if (exchange.hasAnswered) exchange.abort();
    else if (/^https?:\/\//i.test(redirectUrl)) exchange.refuse(302, message, { Location: redirectUrl });
    else exchange.refuse(STATUSES[reason], message);
  }
}
