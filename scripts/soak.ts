/**
 * Long runs against the built executable, on loopback: crashes that must lose little, loads that must stay within the
 * memory budget, and churn that must end level.
 */

import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { churn } from "./soak/churn.ts";
import { crashes } from "./soak/crashes.ts";
import { pressure } from "./soak/pressure.ts";
import { ensureTools, succeeds, TOOLS } from "./tools.ts";

const { values } = parseArgs({
  options: {
    minutes: { type: "string", default: "30" },
    crashes: { type: "string", default: "30" },
    pressure: { type: "string", default: "budget" },
  },
});
const [minutes, rounds] = [Number(values.minutes), Number(values.crashes)];
if (
  Deno.build.os !== "linux" || !(minutes >= 0 && rounds >= 0) ||
  !["budget", "unbounded", "none"].includes(values.pressure)
) {
  console.error("Usage, on Linux: deno task soak [--minutes 30] [--crashes 30] [--pressure budget|unbounded|none]");
  Deno.exit(2);
}
Deno.chdir(fileURLToPath(new URL("..", import.meta.url)));
await ensureTools(TOOLS.ffmpeg, TOOLS.rtmpdump);
const build = [Deno.execPath(), "run", "-A", "scripts/build.ts", "--offline"];
if (!Deno.env.has("AFTERGLOW_BIN") && !await succeeds(build, "inherit")) Deno.exit(1);
const problems = [
  ...rounds > 0 ? await crashes(rounds) : [],
  ...values.pressure === "none" ? [] : await pressure(values.pressure === "unbounded"),
  ...minutes > 0 ? await churn(minutes) : [],
];
console.log(problems.length === 0 ? "\nAll is well." : `\n${problems.join("\n")}`);
Deno.exit(problems.length === 0 ? 0 : 1);
