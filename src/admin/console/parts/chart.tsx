import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Sample } from "../../model.ts";
import { formatBitRate, formatBytes, formatClock, formatCount, formatDecimal, NOTHING } from "../format.ts";

type Figure = Exclude<keyof Sample, "time">;

interface Measure {
  readonly title: string;
  /** Each line's figure, and its label where there are two. */
  readonly lines: readonly (readonly [Figure, string?])[];
  /** The scale reaches at least this, so that a quiet server looks quiet. */
  readonly leastTop: number;
  format(value: number): string;
}

const MEASURES = {
  connections: { title: "Connections", lines: [["connections"]], leastTop: 4, format: formatCount },
  bandwidth: {
    title: "Bandwidth",
    lines: [["outBitsPerSecond", "out"], ["inBitsPerSecond", "in"]],
    leastTop: 1e6,
    format: formatBitRate,
  },
  drops: {
    title: "Dropped messages",
    lines: [["droppedPerSecond"]],
    leastTop: 10,
    format: (value) => `${formatDecimal(value)}/s`,
  },
  cpu: { title: "CPU", lines: [["cpuPercent"]], leastTop: 20, format: (value) => `${formatDecimal(value)}%` },
  memory: { title: "Memory", lines: [["memoryBytes"]], leastTop: 1e8, format: formatBytes },
  flush: {
    title: "Flush window",
    lines: [["flushWindowMs"]],
    leastTop: 40,
    format: (value) => `${formatDecimal(value)} ms`,
  },
} satisfies Record<string, Measure>;

const HEIGHT_PIXELS = 104;
const HALF_LABEL_PIXELS = 20;
const LEAST_SPAN_SECONDS = 60;
const FONT = "11px system-ui, sans-serif";

/** The CPU and memory charts are left out if the samples have no such figures. */
export function Charts({ samples }: { samples: readonly Sample[] }): VNode {
  const { connections, bandwidth, flush, cpu, memory, drops } = MEASURES;
  const hasProcess = typeof samples[0]?.memoryBytes === "number";
  const measures: Measure[] = [connections, bandwidth, flush, ...hasProcess ? [cpu, memory] : [], drops];
  return (
    <div class={`charts ${hasProcess ? "" : "pairs"}`}>
      {samples.length > 0 &&
        measures.map((measure) => <Chart key={measure.title} measure={measure} samples={samples} />)}
    </div>
  );
}

function Chart({ measure, samples }: { measure: Measure; samples: readonly Sample[] }): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [pointedAt, setPointedAt] = useState<number>();
  useEffect(() => {
    const element = holder.current!;
    const chart = plot.current = new uPlot(optionsOf(measure, element, setPointedAt), [[]], element);
    const resizing = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT_PIXELS }));
    resizing.observe(element);
    return () => {
      resizing.disconnect();
      chart.destroy();
    };
  }, []);
  useEffect(() =>
    plot.current!.setData([
      samples.map(({ time }) => Date.parse(time) / 1000),
      ...measure.lines.map(([figure]) => samples.map((sample) => sample[figure])),
    ]), [samples]);
  const shown = samples[pointedAt ?? -1] ?? samples.at(-1)!;
  return (
    <figure class="card chart" aria-label={measure.title}>
      <figcaption>
        <h2>{measure.title}</h2>
        {pointedAt !== undefined && <time>{formatClock(shown.time)}</time>}
        <p>
          {measure.lines.map(([figure, label], at) => (
            <span key={figure}>
              {shown[figure] === null ? NOTHING : measure.format(shown[figure])}
              {label && <small class={`line-${at}`}>{label}</small>}
            </span>
          ))}
        </p>
      </figcaption>
      <div ref={holder} />
    </figure>
  );
}

function optionsOf(measure: Measure, element: HTMLElement, onPoint: (at: number | undefined) => void): uPlot.Options {
  // Read at each drawing, so that the charts follow a change between light and dark.
  const colour = (name: string, alpha = "") => () => getComputedStyle(element).getPropertyValue(name) + alpha;
  const axis = { font: FONT, stroke: colour("--quiet"), ticks: { show: false }, gap: 4 };
  return {
    width: element.clientWidth,
    height: HEIGHT_PIXELS,
    padding: [8, 8, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: "charts" } },
    hooks: { setCursor: [(chart) => onPoint(chart.cursor.idx ?? undefined)] },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - LEAST_SPAN_SECONDS), last] },
      y: { range: (_, __, most) => [0, roundedUp(Math.max(measure.leastTop, 1.05 * (most ?? 0)))] },
    },
    axes: [
      { ...axis, size: 20, space: 80, grid: { show: false }, values: timeLabels },
      {
        ...axis,
        size: 60,
        grid: { stroke: colour("--rule"), width: 1 },
        splits: (_, __, ___, top) => [0, top / 2, top],
        values: (_, at) => at.map((value) => value === 0 ? "0" : measure.format(value)),
      },
    ],
    series: [
      {},
      ...measure.lines.map((_, at) => ({
        stroke: colour(`--line-${at}`),
        fill: colour(`--line-${at}`, "22"),
        width: 1.5,
        points: { show: false },
      })),
    ],
  };
}

/** The labels of the time axis. One that would be cut off at the right edge is left out. */
function timeLabels(chart: uPlot, seconds: number[]): string[] {
  const edgePixels = chart.bbox.width / devicePixelRatio - HALF_LABEL_PIXELS;
  return seconds.map((second) => chart.valToPos(second, "x") > edgePixels ? "" : formatClock(second * 1000));
}

/** Rounds up to a number whose half is also round. */
function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value)!;
}
