import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { play } from "../player.ts";
import { Dialog, Name, Notice } from "./basics.tsx";

/** The player is several times the size of the console, so it is a separate bundle, fetched for the first preview. */
function loadPlayer(): Promise<{ readonly play: typeof play }> {
  return import(new URL("preview.js", import.meta.url).href);
}

interface PreviewProps {
  readonly name: string;
  readonly url: string;
  readonly isLive: boolean;
  onClose(): void;
}

export function Preview({ name, url, isLive, onClose }: PreviewProps): VNode {
  const video = useRef<HTMLVideoElement>(null);
  const [failure, setFailure] = useState<string>();
  useEffect(() => {
    const starting = loadPlayer().then(({ play }) => play(video.current!, url, isLive, setFailure));
    starting.catch(() => setFailure("The player cannot be loaded."));
    return () => void starting.then((stop) => stop(), () => {});
  }, [url]);
  return (
    <Dialog label="Preview" onClose={onClose}>
      <header class="preview">
        <h2>
          <Name>{name}</Name>
        </h2>
        <button type="button" onClick={onClose}>Close</button>
      </header>
      <video ref={video} autoplay muted controls playsInline />
      {failure && <Notice tone="warning" title={failure} />}
    </Dialog>
  );
}
