import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type InstancePlace, urlIn } from "../place.ts";

const REFRESH_MS = 5000;

/** A recent picture of a live stream. Each new one is shown only once it has loaded. */
export function Thumbnail({ place, name }: { place: InstancePlace; name: string }): VNode | null {
  const [shown, setShown] = useState<string>();
  useEffect(() => {
    const loader = new Image();
    loader.onload = () => setShown(loader.src);
    loader.onerror = () => setShown(undefined);
    const load = () => {
      if (document.hidden || !loader.complete) return;
      loader.src = urlIn(place, ["streams", name, "thumbnail"], { refresh: String(Date.now()) });
    };
    const timer = setInterval(load, REFRESH_MS);
    load();
    return () => clearInterval(timer);
  }, [name]);
  return shown === undefined ? null : <img class="thumbnail" src={shown} alt="A recent picture of the stream" />;
}
