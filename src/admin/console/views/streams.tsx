import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Recording, Stream } from "../../model.ts";
import type { Debug } from "../debug.ts";
import { formatBitRate, formatCount } from "../format.ts";
import { useLive } from "../live.ts";
import { Action } from "../parts/action.tsx";
import { Badge, Card, Empty, Facts, Name } from "../parts/basics.tsx";
import { Preview } from "../parts/preview.tsx";
import { describeAudio, describeVideo, selectionOf, streamColumns } from "../parts/stream_columns.tsx";
import { Listing } from "../parts/table.tsx";
import { type InstancePlace, urlIn } from "../place.ts";
import { request } from "../requests.ts";

const JOB_TONES = {
  waiting: "quiet",
  running: "good",
  retrying: "warning",
  stopped: "quiet",
  failed: "error",
} as const;

export function Streams(
  { place, selected, debug }: { place: InstancePlace; selected: string | undefined; debug: Debug },
): VNode {
  const [, kind, name] = /^(\w+):(.*)$/s.exec(selected ?? "") ?? [];
  return (
    <>
      <Listing<Stream>
        title="Streams"
        urlOf={(query) => urlIn(place, ["streams"], query)}
        pageRows={10}
        keyOf={selectionOf}
        isSelected={(stream) => selectionOf(stream) === selected}
        columns={streamColumns(false)}
        empty={<Empty title="No stream is in use">Live streams are listed here, and files while they play.</Empty>}
      />
      {name && <Details key={selected} place={place} name={name} kind={kind} debug={debug} />}
    </>
  );
}

function Details(
  { place, name, kind, debug }: { place: InstancePlace; name: string; kind: string; debug: Debug },
): VNode {
  const { data: stream, error } = useLive<Stream>(urlIn(place, ["streams", name], { kind }));
  const [isPlaying, setPlaying] = useState(false);
  useEffect(() => void (debug.id === undefined && setPlaying(false)), [debug.id]);
  const urlOf = (...path: string[]) => urlIn(place, ["streams", name, ...path]);
  const mp4Url = urlIn(place, ["streams", `mp4:${name}`, "recording"]);
  const play = async () => setPlaying(await debug.open());
  const tools = stream && (
    <>
      {stream.kind === "live" && <LiveTools stream={stream} urlOf={urlOf} />}
      <button type="button" class="primary" disabled={stream.health === "waiting"} onClick={play}>Play Stream</button>
    </>
  );
  return (
    <Card title={name} tools={tools}>
      {error && <Empty title={error.message} />}
      {stream && <Figures stream={stream} />}
      {stream?.notices.map(({ key, text }) => <p key={key} class="notice warning">{text}</p>)}
      {stream && <Jobs stream={stream} urlOf={urlOf} mp4Url={mp4Url} />}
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

interface StreamProps {
  readonly stream: Stream;
  urlOf(...path: string[]): string;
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
        ...publisher && { "Publisher": publisher.ip, "Encoder": <Name>{publisher.agent}</Name> },
      }}
    />
  );
}

function LiveTools({ stream, urlOf }: StreamProps): VNode {
  return (
    <>
      {(stream.recording === null || stream.recording.state === "failed") && (
        <Action
          label="Record…"
          run={(fields) => request("PUT", urlOf("recording"), { mode: fields.get("mode") })}
        >
          <label>
            If a recording of this name exists
            <select name="mode">
              <option value="append">Add to its end</option>
              <option value="record">Replace it</option>
            </select>
          </label>
        </Action>
      )}
      <Action
        label="Relay…"
        run={(fields) => request("POST", urlOf("relays"), { direction: "push", url: fields.get("url") })}
      >
        <label>
          Publish this stream to
          <input name="url" required placeholder="rtmps://host/application/key" autocomplete="off" />
        </label>
      </Action>
    </>
  );
}

function Jobs({ stream: { recordings, relays }, urlOf, mp4Url }: StreamProps & { mp4Url: string }): VNode {
  const row = (title: string, url: string, { state, error }: Recording) => (
    <li key={url}>
      <span>{title}</span>
      <Badge tone={JOB_TONES[state]}>{state[0].toUpperCase() + state.slice(1)}</Badge>
      <small>{error}</small>
      {state !== "failed" && (
        <Action
          label="Stop"
          look="small"
          warning={`${title} will stop.`}
          run={() => request("DELETE", url)}
        />
      )}
    </li>
  );
  return (
    <ul class="jobs">
      {recordings.map((recording) =>
        recording.format === "mp4"
          ? row("Recording to MP4", mp4Url, recording)
          : row("Recording", urlOf("recording"), recording)
      )}
      {relays.map((relay) =>
        row(
          `${relay.direction === "push" ? "Pushing to" : "Pulling from"} ${relay.remote}`,
          urlOf("relays", relay.id),
          relay,
        )
      )}
    </ul>
  );
}
