import { bundleUrl } from "../../packaging.ts";
import { type Launch, OUT_OF_MEMORY_STATUS } from "../bridge/launch.ts";
import { Mailbox } from "../bridge/mailbox.ts";

const WATCH_EVERY_MS = 50;
const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

/**
 * The main thread of a sandbox process. No handler code runs here, so it can check the process's memory, and whether
 * the server is still alive, even while the worker is in an endless loop.
 */
export function supervise(launchJson: string): void {
  const launch: Launch = JSON.parse(launchJson);
  // Deno may read an empty list as permission for everything.
  const scope = (grant: true | string[]) => grant !== true && grant.length === 0 ? false : grant;
  const { read, write, net, env } = launch;
  const options = {
    type: "module",
    name: launchJson,
    deno: {
      permissions: {
        read: scope(read),
        write: scope(write),
        net: scope(net),
        env: scope(env),
        sys: false,
        run: false,
        ffi: false,
        import: false,
      },
    },
  } as const;
  const worker = new Worker(bundleUrl("worker.js"), options);
  worker.onmessage = ({ data }) => {
    if (data instanceof SharedArrayBuffer) new Mailbox(data).fillFrom(Deno.stdin).finally(() => Deno.exit(0));
    else if (data !== "ready") Deno.exit(0);
    for (const name of PERMISSIONS) Deno.permissions.revokeSync({ name });
  };
  // Ctrl-C and a service manager signal the whole group. The server decides when this ends, after `onStop`.
  Deno.addSignalListener("SIGINT", () => {});
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGTERM", () => {});
  const serverPid = Deno.ppid;
  setInterval(() => {
    if (Deno.memoryUsage().rss > launch.memoryBytes) Deno.exit(OUT_OF_MEMORY_STATUS);
    if (Deno.ppid !== serverPid) Deno.exit(0);
  }, WATCH_EVERY_MS);
}
