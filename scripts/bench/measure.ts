export type Figures = Record<string, number>;

const ROUNDS = Number(Deno.env.get("BENCH_ROUNDS") ?? 3);

export async function run(program: string, ...args: string[]): Promise<string> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  if (!success) throw new Error(`${program} failed`);
  return new TextDecoder().decode(stdout);
}

export function ffmpeg(words: string, ...more: string[]): Promise<string> {
  return run("ffmpeg", "-v", "error", "-y", ...words.split(" "), ...more);
}

/** Each has 30 frames a second. With their sound they come to 2.2 Mb/s and 600 kb/s. */
export const CLIPS = {
  "720p": { size: "1280x720", videoRate: "2000k", audioRate: "128k" },
  "360p": { size: "640x360", videoRate: "510k", audioRate: "64k" },
} as const;
export type ClipName = keyof typeof CLIPS;

/** 10 s, with a keyframe every 2 s. Only the slower preset has B-frames. */
export function makeClip(path: string, preset: "ultrafast" | "veryfast", name: ClipName = "720p"): Promise<string> {
  const { size, videoRate: rate, audioRate } = CLIPS[name];
  const video = `-c:v libx264 -preset ${preset} -g 60 -b:v ${rate} -maxrate ${rate} -bufsize ${rate} -pix_fmt yuv420p`;
  return ffmpeg(
    `-f lavfi -i testsrc2=s=${size}:r=30 -f lavfi -i sine=440:r=44100 -t 10 ${video} -c:a aac -b:a ${audioRate}`,
    path,
  );
}

export function sleep(delayMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delayMs));
}

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

/** Runs the cases in turn, round after round, so that a noisy spell hits them all, and prints each figure's median. */
export async function compare(
  title: string,
  cases: Record<string, () => Promise<Figures>>,
): Promise<Map<string, Figures>> {
  const results = new Map<string, Figures[]>(Object.keys(cases).map((name) => [name, []]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, measure] of Object.entries(cases)) results.get(name)!.push(await measure());
  }
  const medianOf = (rounds: Figures[]): Figures =>
    Object.fromEntries(Object.keys(rounds[0]).map((key) => [key, summarize(key, rounds.map((one) => one[key]))]));
  const medians = new Map([...results].map(([name, rounds]) => [name, medianOf(rounds)]));
  printTable(title, medians);
  return medians;
}

/** A loss in any round is shown, which a median would hide. */
function summarize(column: string, values: readonly number[]): number {
  if (column === "lost" || column === "closed") return Math.max(...values);
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function printTable(title: string, rows: ReadonlyMap<string, Figures>): void {
  const columns = Object.keys([...rows.values()][0] ?? {});
  const row = (cells: unknown[]) => console.log(`| ${cells.join(" | ")} |`);
  console.log(`\n${title}\n`);
  row(["", ...columns]);
  row(["---", ...columns.map(() => "---")]);
  for (const [name, figures] of rows) row([name, ...columns.map((column) => Number(figures[column].toFixed(2)))]);
}

export interface Usage {
  readonly cpuSeconds: number;
  readonly megabytes: number;
  readonly peakMegabytes: number;
}

const TICKS_PER_SECOND = 100;

export async function usageOf(pid: number): Promise<Usage> {
  const fields = (await Deno.readTextFile(`/proc/${pid}/stat`)).replace(/.*\) /s, "").split(" ");
  const status = await Deno.readTextFile(`/proc/${pid}/status`);
  const megabytes = (name: string) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)![1]) * 1024 / 1e6;
  return {
    cpuSeconds: (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND,
    megabytes: megabytes("VmRSS"),
    peakMegabytes: megabytes("VmHWM"),
  };
}
