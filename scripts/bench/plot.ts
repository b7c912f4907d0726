/** Draws CPU against delay as an SVG, one panel for each load. */

export interface Panel {
  readonly title: string;
  readonly points: readonly { readonly name: string; readonly cpuPercent: number; readonly delayMs: number }[];
}

const [PANEL_WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [460, 380, 50, 20, 40, 50];
const DELAY_TICKS_MS = [1, 10, 100, 1000, 10_000];
const [LABEL_HEIGHT, LETTER_WIDTH, DOT_RADIUS] = [13, 7, 4];

/** One line high, around its centre. */
type Box = Readonly<Record<"x" | "y" | "width", number>>;

export function plot(panels: readonly Panel[]): string {
  const width = PANEL_WIDTH * panels.length;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${HEIGHT}" font-family="sans-serif" font-size="12">`,
    `<rect width="${width}" height="${HEIGHT}" fill="#fff" />`,
    ...panels.flatMap((panel, at) => [`<g transform="translate(${at * PANEL_WIDTH})">`, ...draw(panel), "</g>"]),
    "</svg>\n",
  ].join("\n");
}

function draw({ title, points }: Panel): string[] {
  const topPercent = Math.max(...points.map(({ cpuPercent }) => cpuPercent)) > 50 ? 100 : 50;
  const [x0, x1, y0] = [LEFT, PANEL_WIDTH - RIGHT, HEIGHT - BOTTOM];
  const xOf = (delayMs: number) => Math.round(x0 + (x1 - x0) * Math.min(4, Math.max(0, Math.log10(delayMs))) / 4);
  const yOf = (percent: number) => Math.round(y0 - (y0 - TOP) * Math.min(1, percent / topPercent));
  const text = (x: number, y: number, anchor: string, words: string, fill = "#555") =>
    `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}">${words}</text>`;
  const dots = points.map((point) => ({ x: xOf(point.delayMs), y: yOf(point.cpuPercent), width: 2 * DOT_RADIUS }));
  const taken: Box[] = [...dots];
  return [
    text((x0 + x1) / 2, 22, "middle", title, "#000"),
    text((x0 + x1) / 2, HEIGHT - 12, "middle", "p99 delay, ms"),
    text(8, 22, "start", "CPU %"),
    ...DELAY_TICKS_MS.flatMap((ms) => [
      `<path d="M${xOf(ms)} ${TOP}V${y0}" stroke="#e4e4e4" />`,
      text(xOf(ms), y0 + 16, "middle", String(ms)),
    ]),
    ...[0, 1, 2, 3, 4, 5].map((step) => step * topPercent / 5).flatMap((percent) => [
      `<path d="M${x0} ${yOf(percent)}H${x1}" stroke="#e4e4e4" />`,
      text(x0 - 6, yOf(percent) + 4, "end", String(percent)),
    ]),
    ...points.flatMap(({ name }, at) => {
      const { x, y } = dots[at];
      const fill = name.startsWith("Afterglow") ? "#d9480f" : "#1c5d99";
      const label = place(dots[at], name.length * LETTER_WIDTH, taken);
      taken.push(label);
      return [
        `<circle cx="${x}" cy="${y}" r="${DOT_RADIUS}" fill="${fill}" />`,
        text(label.x, label.y + DOT_RADIUS, "middle", name, fill),
      ];
    }),
  ];
}

/** Beside its dot, or else above or below it: the first place in the panel that covers nothing. */
function place(dot: Box, width: number, taken: readonly Box[]): Box {
  const reach = (width + dot.width) / 2 + 2;
  const places = [0, -1, 1, 2]
    .flatMap((row) => [reach, -reach, 0].map((shift) => ({ x: dot.x + shift, y: dot.y + row * LABEL_HEIGHT, width })))
    .filter(({ x }) => x + width / 2 <= PANEL_WIDTH);
  const covers = (a: Box, b: Box) =>
    Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < LABEL_HEIGHT - 2;
  return places.find((box) => !taken.some((other) => covers(box, other))) ?? places[0];
}
