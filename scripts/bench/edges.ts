import { join } from "node:path";
import { measure } from "./load.ts";
import { compare, type Figures } from "./measure.ts";
import { afterglow, type Running } from "./servers.ts";

export async function benchEdges(scratch: string): Promise<void> {
  /** The origin has its core to itself. The edges share the other with the load, at a fixed window so that they fit. */
  const origin = (edges: number, load: string, delayMs: number) => async (): Promise<Figures> => {
    const start = async () => {
      await using stack = new AsyncDisposableStack();
      const server = stack.use(await afterglow(join(scratch, "origin-root")));
      const flags = [`--origin=rtmp://127.0.0.1:${server.port}`, `--delay=${delayMs}`];
      const ports: number[] = [];
      while (ports.length < edges) ports.push(stack.use(await afterglow(join(scratch, "edge-root"), "1", flags)).port);
      const all = stack.move();
      return { ...server, ports, [Symbol.asyncDispose]: () => all.disposeAsync() };
    };
    return await measure(scratch, start, ({ ports }) => [load, ...ports.map((port) => `-e ${port}`)].join(" "));
  };
  await compare("A hop, with 10 viewers", {
    "At the origin": origin(0, "-v 10 -w 1 -t 4", 0),
    "At an edge": origin(1, "-v 10 -w 1 -t 4", 0),
  });
  await compare("What an origin pays, with its edges at a window of 300 ms", {
    "1 edge, 200 viewers": origin(1, "-v 200", 300),
    "1 edge, 2,000 viewers": origin(1, "-v 2000", 300),
    "10 edges, 200 viewers": origin(10, "-v 200", 300),
  });
}

export async function benchJoin(scratch: string): Promise<void> {
  // The origin shares its core with the load, so this stays at a size that leaves that core room.
  const edge = async (): Promise<Running & { originPort: number }> => {
    await using stack = new AsyncDisposableStack();
    const { port } = stack.use(await afterglow(join(scratch, "origin-root"), "1"));
    const server = stack.use(await afterglow(join(scratch, "edge-root"), "0", [`--origin=rtmp://127.0.0.1:${port}`]));
    const all = stack.move();
    return { ...server, originPort: port, [Symbol.asyncDispose]: () => all.disposeAsync() };
  };
  await compare("A crowd of 500 a second joins an edge, which has a core of its own", {
    "2,000 viewers": () =>
      measure(scratch, edge, ({ originPort, port }) => `-v 2000 -w 2 -t 2 -p ${originPort} -e ${port}`),
    "2,000 viewers, with no edge": () =>
      measure(scratch, () => afterglow(join(scratch, "origin-root")), "-v 2000 -w 2 -t 2"),
  });
}
