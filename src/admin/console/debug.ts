import { useEffect, useRef, useState } from "preact/hooks";
import type { DebugSession } from "../model.ts";
import { useLive } from "./live.ts";
import { type InstancePlace, urlIn } from "./place.ts";
import { type ApiError, request } from "./requests.ts";

export interface Debug {
  /** Set while a session is open. */
  readonly id: string | undefined;
  /** Why none could be opened. */
  readonly refusal: ApiError | undefined;
  /** Resolves to whether one is open. */
  open(): Promise<boolean>;
  close(): void;
}

/** The debug session of the instance on screen. It ends when the operator leaves. */
export function useDebug(place: InstancePlace): Debug {
  const [id, setId] = useState<string>();
  const [refusal, setRefusal] = useState<ApiError>();
  const opening = useRef<Promise<string | undefined> | undefined>(undefined);
  const urlOf = (id: string) => urlIn(place, ["debug-sessions", id]);
  const close = () => {
    opening.current?.then((id) => id === undefined ? undefined : request("DELETE", urlOf(id))).catch(() => {});
    opening.current = undefined;
    setId(undefined);
  };
  // Polling keeps the session open, and shows when the server has ended it.
  const { error } = useLive<DebugSession>(id && urlOf(id));
  useEffect(() => void (error && close()), [error]);
  useEffect(() => {
    addEventListener("pagehide", close);
    return () => {
      removeEventListener("pagehide", close);
      close();
    };
  }, []);
  const start = () =>
    request<DebugSession>("POST", urlIn(place, ["debug-sessions"])).then(({ id }) => {
      setRefusal(undefined);
      setId(id);
      return id;
    }, (error: ApiError) => {
      setRefusal(error);
      return opening.current = undefined;
    });
  return { id, refusal, close, open: async () => await (opening.current ??= start()) !== undefined };
}
