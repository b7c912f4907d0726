/** Checks format, lint and types, builds the executable, and runs the tests. Arguments go to `deno test`. */

import { fileURLToPath } from "node:url";
import { BUNDLES } from "../src/packaging.ts";
import { ensureTools, fromCondaForge, succeeds, TOOLS } from "./tools.ts";

/** The tests spend most of their time waiting for media in real time, so more files run at once than there are cores. */
const TEST_JOBS = Math.min(navigator.hardwareConcurrency + 2, 8);
const FFMPEG_8 = "tests/support/ffmpeg8";
const SAMPLE_HANDLERS = "samples/*/main.ts";

Deno.chdir(fileURLToPath(new URL("..", import.meta.url)));
const deno = (...args: string[]) => succeeds([Deno.execPath(), ...args], "inherit");
await ensureTools(
  TOOLS.ffmpeg,
  TOOLS.rtmpdump,
  TOOLS.gstreamerRtmp,
  TOOLS.gstreamerFlv,
  TOOLS.gstreamerHls,
  TOOLS.gstreamerDecoders,
  TOOLS.vlc,
  TOOLS.gstreamerRtsp,
  TOOLS.srt,
  TOOLS.vlcSrt,
  TOOLS.nginx,
  TOOLS.nats,
  TOOLS.openssl,
  TOOLS.faketime,
  TOOLS.curl,
  TOOLS.chromium,
  TOOLS.firefox,
);

const mediaMtx = Deno.env.get("MEDIAMTX_BIN") ?? await fromCondaForge("mediamtx");
if (mediaMtx !== undefined) Deno.env.set("MEDIAMTX_BIN", mediaMtx);

const scratch = await Deno.makeTempDir({ prefix: "afterglow-test-" });
// The packed executable unpacks here, not into the user's cache. Deno's own cache stays where it is.
Deno.env.set("AFTERGLOW_TEST_CACHE", scratch);
// Memory that is released for reuse is overwritten, in the unit tests as in the servers that the others start.
Deno.env.set("AFTERGLOW_TEST_POISON", "1");
Deno.env.set("DENO_JOBS", Deno.env.get("DENO_JOBS") ?? String(TEST_JOBS));
const checks = [
  await deno("fmt", "--check"),
  await deno("lint"),
  await deno("check", "--quiet", ...Object.values(BUNDLES), "scripts", "applications", SAMPLE_HANDLERS),
  // Apart from the rest, which must not see a browser's types.
  await deno("check", "--quiet", "samples/pages", "src/admin/console"),
  // A large download, which should not count against the first test that needs it.
  await deno("cache", "--quiet", "--config", `${FFMPEG_8}/deno.jsonc`, `${FFMPEG_8}/main.ts`),
  Deno.env.has("AFTERGLOW_BIN") || await deno("run", "-A", "scripts/build.ts", "--offline"),
];
// The unit tests run by their own task, which fails any that starts a program.
const allowingAll = ["test", "-A", "--no-check", "--parallel"];
const runs = Deno.args.length > 0
  ? [[...allowingAll, ...Deno.args]]
  : [["task", "test:unit"], [...allowingAll, "tests"]];
let isGreen = true;
let xml = "";
for (const [at, args] of runs.entries()) {
  const report = `${scratch}/report-${at}.xml`;
  isGreen = await deno(...args, `--junit-path=${report}`) && isGreen;
  xml += await Deno.readTextFile(report).catch(() => "");
}
await Deno.remove(scratch, { recursive: true });
const count = (element: string) => xml.split(new RegExp(`<${element}[ />]`)).length - 1;
const failedTests = count("failure") + count("error");
const failed = checks.filter((isOk) => !isOk).length + Math.max(failedTests, isGreen ? 0 : 1);
const skipped = count("skipped");
console.log(
  `${count("testcase") - failedTests - skipped} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`,
);
Deno.exit(failed === 0 ? 0 : 1);
