import type { VNode } from "preact";
import type { Stream } from "../../model.ts";
import { formatBitRate, formatCount, formatDecimal, NOTHING, plural } from "../format.ts";
import { linkTo, pathOf } from "../place.ts";
import { Age, Badge, Name, type Tone } from "./basics.tsx";
import type { Column } from "./table.tsx";

const HEALTH: Readonly<Record<Stream["health"], readonly [Tone, label: string, meaning: string]>> = {
  "good": ["good", "Live", "Media is arriving, and every viewer keeps up."],
  "waiting": ["quiet", "Waiting", "Nobody publishes it yet."],
  "stalled": ["error", "Stalled", "The publisher is connected, but sends nothing."],
  "reconnecting": ["error", "Publisher lost", "The viewers wait for the publisher to return."],
  "fallback": ["warning", "Fallback", "Something else plays while the publisher is away."],
  "dropping": ["warning", "Dropping", "A viewer is too slow, and misses frames."],
  "relay-failing": ["warning", "Relay failing", "A relay cannot reach the other server."],
  "recording-failed": ["error", "Recording failed", "It is on air, but a recording of it has failed."],
};

function Health({ stream }: { stream: Stream }): VNode {
  const [tone, label, meaning] = HEALTH[stream.health];
  return stream.kind === "recorded"
    ? <Badge tone="quiet">File</Badge>
    : <Badge tone={tone} title={meaning}>{label}</Badge>;
}

/** A badge claims only what is happening: a job that waits or fails does not get the badge of one that runs. */
function JobBadges({ stream: { recordings, relays } }: { stream: Stream }): VNode {
  const running = relays.filter(({ state }) => state === "running").length;
  const relayTone = running === relays.length
    ? "accent"
    : relays.some(({ state }) => state === "retrying")
    ? "warning"
    : "quiet";
  return (
    <>
      {recordings.some(({ state }) => state === "running") && (
        <Badge tone="accent" title="It is being recorded.">Rec</Badge>
      )}
      {relays.length > 0 && (
        <Badge tone={relayTone} title="Relays that are running">
          {running === relays.length ? `Relay ×${running}` : `Relay ${running} of ${relays.length}`}
        </Badge>
      )}
    </>
  );
}

export function selectionOf({ kind, name }: Stream): string {
  return `${kind}:${name}`;
}

export function describeVideo({ video }: Stream): string | undefined {
  if (video === null) return undefined;
  const { codec, width, height, framesPerSecond } = video;
  return [codec, width && `${width}×${height}`, framesPerSecond !== null && `${formatDecimal(framesPerSecond)} fps`]
    .filter(Boolean).join(" · ");
}

export function describeAudio({ audio }: Stream): string | undefined {
  if (audio === null) return undefined;
  const { codec, sampleRateHz, channels } = audio;
  const layout = channels && (["mono", "stereo"][channels - 1] ?? `${channels} channels`);
  return [codec, sampleRateHz && `${formatDecimal(sampleRateHz / 1000)} kHz`, layout].filter(Boolean).join(" · ");
}

export function streamColumns(showsPlace: boolean): Column<Stream>[] {
  return [
    {
      title: "Stream",
      cell: (stream) => (
        <a href={linkTo(stream, "streams", selectionOf(stream))}>
          <Name>{showsPlace ? pathOf(stream.application, stream.instance, stream.name) : stream.name}</Name>
        </a>
      ),
    },
    {
      title: "State",
      cell: (stream) => (
        <span class="badges">
          <Health stream={stream} />
          <JobBadges stream={stream} />
          {stream.notices.length > 0 && (
            <Badge tone="quiet" title="The server repairs or leaves out something.">
              {plural(stream.notices.length, "notice")}
            </Badge>
          )}
        </span>
      ),
    },
    { title: "Video", cell: (stream) => describeVideo(stream) ?? NOTHING },
    { title: "Audio", cell: ({ audio }) => audio?.codec ?? NOTHING },
    {
      title: "Bit rate",
      isNumber: true,
      cell: ({ bitsPerSecond }) => bitsPerSecond === null ? NOTHING : formatBitRate(bitsPerSecond),
    },
    { title: "Viewers", isNumber: true, cell: ({ viewers }) => formatCount(viewers) },
    { title: "Drops", isNumber: true, cell: ({ droppedMessages }) => formatCount(droppedMessages) },
    { title: "On air", isNumber: true, cell: ({ since }) => <Age since={since} /> },
  ];
}
