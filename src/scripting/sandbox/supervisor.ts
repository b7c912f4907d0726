import { leaveSignalsToServer } from "../../base/signals.ts";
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
  leaveSignalsToServer();
  // On Windows `Deno.ppid` lists every process, and gives -1 when that fails. It is not needed there: Deno puts its
  // children in a job object, which ends them when the server ends.
  const serverPid = Deno.build.os === "windows" ? undefined : Deno.ppid;
  setInterval(() => {
    if (Deno.memoryUsage().rss > launch.memoryBytes) Deno.exit(OUT_OF_MEMORY_STATUS);
    if (serverPid !== undefined && Deno.ppid !== serverPid) Deno.exit(0);
  }, WATCH_EVERY_MS);
}
