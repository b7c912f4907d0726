/** Keeps the screen up to date. The server sends a sample each second, and each one triggers a refresh. */

import { createContext } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { LogLine, Sample } from "../model.ts";
import { apiUrl, type Query } from "./place.ts";
import { type ApiError, follow, request } from "./requests.ts";

const MAX_SAMPLES = 300;
const MAX_LINES = 1000;
/** With no sample for this long, the server counts as hung. */
const SILENCE_MS = 5000;

/** Whether the server answers. While it does not, nothing on the screen is current, and no action can work. */
export const Connected = createContext(true);

const refreshers = new Set<() => void>();
let serverAheadMs = 0;

export function refresh(): void {
  for (const refresher of refreshers) refresher();
}

/** How long ago `time` was by the server's clock, which may differ from the browser's. */
export function ageMs(time: string): number {
  return Date.now() + serverAheadMs - Date.parse(time);
}

/** Starts the periodic refresh. Returns whether the server is reachable. */
export function useRefreshes(): boolean {
  const [isConnected, setConnected] = useState(true);
  useEffect(() =>
    follow<Sample>(() => apiUrl(["events"], { types: "sample" }), "sample", ({ time }) => {
      serverAheadMs = Date.parse(time) - Date.now();
      refresh();
    }, (isOpen) => {
      setConnected(isOpen);
      // An event stream does not say why it failed, so a request is made to find out whether the login has ended.
      refresh();
    }, SILENCE_MS), []);
  return isConnected;
}

export interface Live<Data> {
  readonly data?: Data;
  readonly error?: ApiError;
  /** The last request had no answer, so `data` is from before it. */
  readonly isStale?: boolean;
}

/** Calls `load` now and at each refresh, never twice at once. While the server is unreachable, the last data stays. */
function usePolled<Data>(key: string | undefined, load: (last: Data | undefined) => Promise<Data>): Live<Data> {
  const [state, setState] = useState<Live<Data>>({});
  useEffect(() => {
    if (key === undefined) return setState({});
    let [isBusy, isStale, isOver] = [false, false, false];
    let last: Data | undefined;
    const refresher = async () => {
      isStale = true;
      if (isBusy) return;
      for (isBusy = true; isStale && !isOver;) {
        isStale = false;
        const next = await load(last).then((data) => ({ data: last = data }), (error: ApiError) => ({ error }));
        if (isOver) break;
        if ("error" in next && next.error.code === "unreachable") setState((state) => ({ ...state, isStale: true }));
        else setState(next);
      }
      isBusy = false;
    };
    refreshers.add(refresher);
    refresher();
    return () => {
      isOver = true;
      refreshers.delete(refresher);
    };
  }, [key]);
  return state;
}

export function useLive<Data>(url: string | undefined): Live<Data> {
  return usePolled(url, () => request<Data>("GET", url!));
}

/** After the first answer, asks only for what is new. */
export function useHistory(urlOf: (query: Query) => string): readonly Sample[] {
  const load = async (last: readonly Sample[] = []) =>
    [...last, ...await request<Sample[]>("GET", urlOf({ after: last.at(-1)?.time }))].slice(-MAX_SAMPLES);
  return usePolled<readonly Sample[]>(urlOf({}), load).data ?? [];
}

export function useLog(query: Query): readonly LogLine[] {
  const [lines, setLines] = useState<readonly LogLine[]>([]);
  useEffect(() => {
    let after = 0;
    let arrived: LogLine[] = [];
    let frame = 0;
    setLines([]);
    const stop = follow<LogLine>(() => apiUrl(["events"], { types: "log", after, ...query }), "log", (line) => {
      after = line.id;
      // A burst of lines costs one rendering.
      if (arrived.push(line) > 1) return;
      frame = requestAnimationFrame(() => {
        const added = arrived;
        arrived = [];
        setLines((lines) => [...lines, ...added].slice(-MAX_LINES));
      });
    });
    return () => {
      cancelAnimationFrame(frame);
      stop();
    };
  }, [JSON.stringify(query)]);
  return lines;
}
