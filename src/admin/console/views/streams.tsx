import type { VNode } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import type { Instance, Stream } from "../../model.ts";
import type { Debug } from "../debug.ts";
import { useReveal } from "../focus.ts";
import { formatBitRate, formatCount, NOTHING } from "../format.ts";
import { Connected, useLive } from "../live.ts";
import { Card, Empty, Facts, Name } from "../parts/basics.tsx";
import { JobButtons, Jobs, recordingObstacle } from "../parts/jobs.tsx";
import { Preview } from "../parts/preview.tsx";
import { describeAudio, describeVideo, selectionOf, streamColumns } from "../parts/stream_columns.tsx";
import { Listing } from "../parts/table.tsx";
import { Thumbnail } from "../parts/thumbnail.tsx";
import { type InstancePlace, urlIn } from "../place.ts";

interface StreamsProps {
  readonly place: InstancePlace;
  readonly instance: Instance;
  readonly debug: Debug;
}

export function Streams({ selected, ...props }: StreamsProps & { selected: string | undefined }): VNode {
  const { place } = props;
  const [, kind, name] = /^(\w+):(.*)$/s.exec(selected ?? "") ?? [];
  return (
    <Listing<Stream>
      title="Streams"
      urlOf={(query) => urlIn(place, ["streams"], query)}
      pageRows={10}
      keyOf={selectionOf}
      isSelected={(stream) => selectionOf(stream) === selected}
      columns={streamColumns(false)}
      empty={<Empty title="No stream is in use">Live streams are listed here, and files while they play.</Empty>}
    >
      {name && <Details key={selected} {...props} name={name} kind={kind} />}
    </Listing>
  );
}

function Details({ place, instance, name, kind, debug }: StreamsProps & { name: string; kind: string }): VNode {
  const { data: stream, error } = useLive<Stream>(urlIn(place, ["streams", name], { kind }));
  const [isPlaying, setPlaying] = useState(false);
  const isConnected = useContext(Connected);
  useEffect(() => void (debug.id === undefined && setPlaying(false)), [debug.id]);
  const card = useReveal(stream !== undefined || error !== undefined);
  const play = async () => setPlaying(await debug.open());
  const canPlay = isConnected && instance.allowsDebug && stream?.health !== "waiting";
  const tools = stream && (
    <>
      {stream.kind === "live" && <JobButtons stream={stream} instance={instance} />}
      <button type="button" class="primary" disabled={!canPlay} onClick={play}>Play Stream</button>
    </>
  );
  const obstacle = stream?.kind === "live" && recordingObstacle(instance);
  return (
    <Card title={name} tools={tools} cardRef={card}>
      {error && <Empty title={error.message} />}
      {stream?.kind === "live" && stream.video && instance.allowsDebug && <Thumbnail place={place} name={name} />}
      {stream && <Figures stream={stream} />}
      {stream && <Jobs stream={stream} />}
      {obstacle && (
        <footer>
          <small>{obstacle}</small>
        </footer>
      )}
      {isPlaying && debug.id && (
        <Preview
          name={name}
          url={urlIn(place, ["streams", name, "preview"], { kind, debugSession: debug.id })}
          isLive={kind === "live"}
          onClose={() => setPlaying(false)}
        />
      )}
    </Card>
  );
}

function Figures({ stream }: { stream: Stream }): VNode {
  const { publisher, bitsPerSecond } = stream;
  return (
    <Facts
      facts={{
        "Video": describeVideo(stream),
        "Audio": describeAudio(stream),
        "Bit rate": bitsPerSecond === null ? undefined : formatBitRate(bitsPerSecond),
        "Viewers": formatCount(stream.viewers),
        ...publisher && { "Publisher": publisher.ip, "Encoder": <Name>{publisher.agent || NOTHING}</Name> },
      }}
    />
  );
}
