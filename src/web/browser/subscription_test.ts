import * as fc from "fast-check";
import assert from "node:assert/strict";
import type { SharedObjectMessage } from "../../core/shared/message.ts";
import { SharedObject, type SharedObjectUser } from "../../core/shared/shared_object.ts";
import { Subscription } from "./subscription.ts";

const KEYS = ["a", "b"];
const TOO_LARGE = "x".repeat(2000);

/** A page and the server's own object, with a network between them that delivers only when it is told to. */
function join(object: SharedObject) {
  const [up, down]: SharedObjectMessage[][] = [[], []];
  const user: SharedObjectUser = { receive: ({ content }) => down.push(content) };
  const copy = new Subscription("o", {}, { send: (message) => up.push(message), report() {}, closed() {} });
  /** What a page would be showing, by its own changes and those that it is told of. */
  const shown: Record<string, unknown> = {};
  copy.onChange((key, value) => shown[key] = value);
  const page = {
    copy,
    shown,
    mayWrite: true,
    isBusy: () => up.length + down.length > 0,
    toPage: () => down.length > 0 && copy.receive(down.shift()!),
    toServer() {
      const message = up.shift();
      if (message === undefined) return;
      if (message.events[0].kind === "use") return object.subscribe(user, 0);
      if (!page.mayWrite) {
        const events = [{ kind: "status", code: "SharedObject.NoWriteAccess", level: "error" } as const];
        return down.push({ ...message, events });
      }
      const changes = message.events.flatMap((event) =>
        "key" in event ? ["value" in event ? event : { key: event.key, isRemoval: true as const }] : []
      );
      object.apply(changes, user, message.version);
    },
  };
  page.toServer();
  page.toPage();
  return page;
}

Deno.test("every page ends with the server's values, however changes cross and whichever are refused", async () => {
  const change = fc.tuple(fc.constantFrom(...KEYS), fc.oneof(fc.nat(), fc.constantFrom(undefined, TOO_LARGE)));
  const action = fc.oneof(
    { weight: 2, arbitrary: fc.array(change, { minLength: 1, maxLength: 2 }) },
    { weight: 4, arbitrary: fc.constantFrom("toServer", "toPage") },
    { weight: 1, arbitrary: fc.constant("toggleAccess") },
  );
  await fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(1), action), { maxLength: 40, size: "max" }), (steps) => {
      const object = new SharedObject("o", false, {
        settings: { resyncDepth: 0, lockTimeoutMs: 0 },
        spareBytes: 1000,
        changed() {},
        refused() {},
        unused() {},
      });
      const pages = [join(object), join(object)];
      for (const [who, step] of steps) {
        const page = pages[who];
        if (step === "toggleAccess") page.mayWrite = !page.mayWrite;
        else if (typeof step === "string") page[step]();
        else {
          for (const [key, value] of step) page.copy.set(key, page.shown[key] = value);
          page.copy.flush();
        }
      }
      while (pages.some((page) => page.isBusy())) for (const page of pages) page.toServer(), page.toPage();
      const wanted = KEYS.map((key) => object.slots.get(key)?.value);
      for (const { copy, shown } of pages) {
        assert.deepEqual([KEYS.map((key) => copy.get(key)), KEYS.map((key) => shown[key])], [wanted, wanted]);
      }
    }),
    { seed: 7, numRuns: 2000 },
  );
});
