import type { Verdict } from "../../bridge/messages.ts";
import { context, type Gate, type RunContext } from "../context.ts";
import { describe, report } from "../reporting.ts";
import type { ClientState } from "./client.ts";

const LATE_MARGIN_MS = 1000;

/** Asks each of a handler's gates in turn. A rejection ends the wait at once, even if the gate's function runs on. */
export function decide(
  run: RunContext,
  client: ClientState,
  name: string,
  checks: readonly (() => unknown)[],
): Promise<Verdict> {
  return new Promise((resolve) => {
    const close = (verdict: Verdict) => {
      clearTimeout(timer);
      gate.isOpen = false;
      client.gates.delete(gate);
      resolve(verdict);
    };
    const gate: Gate = {
      name,
      clientId: client.api.id,
      isOpen: true,
      refuse: (verdict) => close({ ...verdict, isAdmitted: false }),
    };
    client.gates.add(gate);
    // The server has already refused the client by then. This timer only cleans up after a gate that never decides.
    const timer = setTimeout(() => gate.refuse({}), run.gateMs + LATE_MARGIN_MS);
    context.run({ ...context.getStore(), run, gate }, async () => {
      try {
        for (const check of checks) if (gate.isOpen && await check() === false) gate.refuse({});
        close({ isAdmitted: true, hasGate: checks.length > 0 });
      } catch (error) {
        report(`${name} failed, so the client is refused`, error);
        gate.refuse({ failure: describe(error) });
      }
    });
  });
}
