import assert from "node:assert/strict";
import type { AdaptorSettings } from "../../../../config/settings/adaptor_settings.ts";
import { Tunnels } from "./tunnels.ts";

Deno.test("an adaptor has only so many tunnels", async () => {
  const tunnels = new Tunnels({ nodeId: "", tunnelIdleMs: Infinity } as AdaptorSettings, () => {
    const over = Promise.withResolvers<void>();
    return { run: () => over.promise, check() {}, close: () => over.resolve() };
  });
  const open = () => tunnels.open({ ip: "127.0.0.1", localIp: "127.0.0.1", protocol: "rtmp" });
  assert.equal(new Set(Array.from({ length: 10_000 }, open)).size, 10_000);
  assert.throws(open, /limit of 10000 tunnels/);
  await tunnels.close();
});
