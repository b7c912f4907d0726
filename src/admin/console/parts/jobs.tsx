/** A live stream's recordings and relays: the buttons that start them, and their list. */

import type { ComponentChildren, VNode } from "preact";
import type { Instance, Recording, Relay, Stream } from "../../model.ts";
import { formatBitRate, formatBytes, formatClock } from "../format.ts";
import { urlIn } from "../place.ts";
import { request } from "../requests.ts";
import { Action } from "./action.tsx";
import { Badge, type Tone } from "./basics.tsx";

const STATES: Readonly<Record<Recording["state"], readonly [Tone, label: string]>> = {
  waiting: ["quiet", "Waiting"],
  running: ["good", "Running"],
  retrying: ["warning", "Retrying"],
  stopped: ["quiet", "Stopped"],
  failed: ["error", "Failed"],
};
const FORMATS = ["flv", "mp4"] as const;

/** Why no stream of this instance can be recorded, if that is so. */
export function recordingObstacle({ isAtOrigin, allowsRecording }: Instance): string | false {
  if (isAtOrigin) return "An edge cannot record: do that at the origin.";
  return !allowsRecording && "Recording is off in this application. AllowRecord in its Application.xml turns it on.";
}

export function JobButtons({ stream, instance }: { stream: Stream; instance: Instance }): VNode {
  const free = FORMATS.filter((format) =>
    !stream.recordings.some((one) => one.format === format && one.state !== "failed")
  );
  const record = (fields: FormData) =>
    request("PUT", recordingUrl(stream, String(fields.get("format"))), { mode: fields.get("mode") });
  const relay = (fields: FormData) =>
    request("POST", relaysUrl(stream), { direction: "push", url: fields.get("url"), label: fields.get("label") });
  return (
    <>
      <Action
        label="Record…"
        obstacle={recordingObstacle(instance) || (free.length === 0 && "It is being recorded in every format.")}
        run={record}
      >
        <label>
          Format
          <select name="format">
            {free.map((format) => <option key={format} value={format}>{format.toUpperCase()}</option>)}
          </select>
        </label>
        <label>
          If a recording of this name exists
          <select name="mode">
            <option value="append">Add to its end</option>
            <option value="record">Replace it</option>
          </select>
        </label>
      </Action>
      <Action label="Relay…" run={relay}>
        <label>
          Publish this stream to
          <input name="url" required placeholder="rtmps://host/application/key" autocomplete="off" />
        </label>
        <label>
          Label (optional)
          <input name="label" maxLength={60} autocomplete="off" />
          <small>Only the URL's host is shown later, since the rest may be a key.</small>
        </label>
      </Action>
    </>
  );
}

export function Jobs({ stream }: { stream: Stream }): VNode {
  return (
    <ul class="jobs">
      {stream.recordings.map((job) => (
        <Row
          key={job.format}
          title={`Recording to ${job.format.toUpperCase()}`}
          url={recordingUrl(stream, job.format)}
          job={job}
        >
          {job.node !== null && `On the node ${job.node}, which has the file`}
        </Row>
      ))}
      {stream.relays.map((job) => (
        <Row key={job.id} title={job.label ?? `Relay ${job.number}`} url={relaysUrl(stream, job.id)} job={job}>
          {describeRelay(job)}
        </Row>
      ))}
    </ul>
  );
}

function Row(
  { title, url, job: { state, error }, children }: {
    title: string;
    url: string;
    job: Recording;
    children: ComponentChildren;
  },
): VNode {
  const [tone, label] = STATES[state];
  const remove = () => request("DELETE", url);
  return (
    <li class={tone}>
      <div>
        <span class="badges">
          <bdi>{title}</bdi>
          <Badge tone={tone}>{label}</Badge>
        </span>
        {children && <small>{children}</small>}
        {error && <p>{error[0].toUpperCase() + error.slice(1)}</p>}
      </div>
      {state === "failed"
        ? <Action key="dismiss" label="Dismiss" look="small" run={remove} />
        : <Action key="stop" label="Stop" look="small" warning={`${title} will stop.`} run={remove} />}
    </li>
  );
}

function describeRelay({ direction, remote, startedAt, node, bytes, bitsPerSecond }: Relay): string {
  return [
    `${direction === "push" ? "To" : "From"} ${remote}`,
    `since ${formatClock(startedAt)}`,
    node !== null && `on the node ${node}, whose console has its rate`,
    bitsPerSecond !== null && formatBitRate(bitsPerSecond),
    bitsPerSecond !== null && `${formatBytes(bytes ?? 0)} so far`,
  ].filter(Boolean).join(" · ");
}

/** The API takes a recording's format from the stream's name. */
function recordingUrl(stream: Stream, format: string): string {
  return urlIn(stream, ["streams", format === "mp4" ? `mp4:${stream.name}` : stream.name, "recording"]);
}

function relaysUrl(stream: Stream, ...id: string[]): string {
  return urlIn(stream, ["streams", stream.name, "relays", ...id]);
}
