/** A record of the files that settings were read from, so that the same settings can be read again after an edit. */

import { AsyncLocalStorage } from "node:async_hooks";

type Question = "text" | "entries" | "entry" | "isFolder";

/** What the file system answered, keyed by the question and the path. It survives being sent as JSON. */
export type Snapshot = Record<string, unknown>;

const current = new AsyncLocalStorage<Snapshot>();

/** While `work` runs, the readers of text_file.ts answer from `snapshot`, and add to it whatever it lacks. */
export function withSnapshot<T>(snapshot: Snapshot, work: () => Promise<T>): Promise<T> {
  return current.run(snapshot, work);
}

export async function remembered<T>(question: Question, path: string, ask: () => Promise<T>): Promise<T> {
  const snapshot = current.getStore();
  if (snapshot === undefined) return await ask();
  const key = `${question} ${path}`;
  if (!Object.hasOwn(snapshot, key)) snapshot[key] = await ask() ?? null;
  return (snapshot[key] ?? undefined) as T;
}

/** The paths of the files whose text differs, including those that only one of the snapshots has. */
export function changedFiles(before: Snapshot, after: Snapshot): string[] {
  return Object.keys({ ...before, ...after })
    .filter((key) => key.startsWith("text ") && (before[key] ?? null) !== (after[key] ?? null))
    .map((key) => key.slice("text ".length));
}
