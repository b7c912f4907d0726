import assert from "node:assert/strict";
import { NO_GRANTS } from "./grants.ts";
import { planPorts, type PortFlags } from "./port_plan.ts";
import { loadRootSettings } from "./settings/root_settings.ts";

const ROWS: [hostPort: string, flags: PortFlags, host: string | undefined, port: number, isOptional: boolean][] = [
  ["", {}, "127.0.0.1", 1111, true],
  ["", { host: "0.0.0.0" }, "127.0.0.1", 1111, true],
  ["", { port: 0 }, "127.0.0.1", 0, false],
  ["", { adminPort: 1111, adminHost: "::" }, "::", 1111, false],
  [":1111", {}, undefined, 1111, true],
  [":2222", { host: "127.0.0.1", port: 0 }, "127.0.0.1", 2222, false],
];

Deno.test("the admin port is on loopback unless told otherwise, and only the usual one may be missing", async () => {
  const root = await Deno.makeTempDir();
  try {
    await Deno.mkdir(`${root}/conf`);
    for (const [hostPort, flags, ...wanted] of ROWS) {
      const xml = `<Root><Server><AdminServer><HostPort>${hostPort}</HostPort></AdminServer></Server></Root>`;
      await Deno.writeTextFile(`${root}/conf/Server.xml`, xml);
      const settings = await loadRootSettings({ root, grants: NO_GRANTS, edition: "interactive" }, assert.fail);
      const { host, port, isOptional } = planPorts(settings, flags, assert.fail).find(({ isAdmin }) => isAdmin)!;
      assert.deepEqual([host, port, isOptional], wanted, `${hostPort} ${JSON.stringify(flags)}`);
    }
  } finally {
    await Deno.remove(root, { recursive: true });
  }
});
