import { encodeUtf8 } from "../../base/bytes.ts";
import { aborted } from "../../base/timers.ts";
import { type ActivityEvent, activityNameOf, type EventPlace } from "../../core/events/events.ts";
import { masked } from "../../log/secrets.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { Activity } from "../model.ts";
import type { KeptLine } from "../monitor/log_buffer.ts";
import { describeLine, findLines, type LogFilter, matchesLine, matchesPlace } from "../operations/log_lines.ts";
import type { Scope } from "../operations/scope.ts";
import { shortened } from "../operations/text.ts";
import { whileLoggedIn } from "./open_response.ts";

export const EVENT_TYPES = ["sample", "log", "activity"] as const;
type EventType = typeof EVENT_TYPES[number];

/** A reader that is this far behind is cut off. It can come back, and ask for the lines that it has missed. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const MAX_REPLAYED_LINES = 500;
/** Events that come in a burst share a write. */
const GATHER_MS = 50;
/** A proxy closes a response that is silent for long. */
const SAMPLES_PER_COMMENT = 15;

export function streamEvents(
  scope: Scope,
  exchange: Exchange,
  types: readonly EventType[],
  filter: LogFilter,
  afterId: number | undefined,
): Promise<void> {
  const { monitor } = scope.admin;
  let gathered = "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  const flush = () => {
    if (exchange.outbox.backlogBytes > MAX_BACKLOG_BYTES) exchange.abort();
    else exchange.write(encodeUtf8(gathered));
    [gathered, timer] = ["", undefined];
  };
  const write = (text: string) => {
    gathered += text;
    timer ??= setTimeout(flush, GATHER_MS);
  };
  // JSON has no bare line breaks, so no text can pass for a field or an event.
  const send = (type: EventType, data: unknown, id?: number) =>
    write(`event: ${type}\n${id === undefined ? "" : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`);
  const sendLine = (line: KeptLine) => send("log", describeLine(scope, line), line.id);

  return whileLoggedIn(scope, exchange, async (signal) => {
    exchange.open(200, { "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" });
    if (!exchange.wantsBody) return;
    write(":\n\n");
    const lastId = Number(exchange.header("last-event-id") ?? afterId);
    if (types.includes("log") && lastId >= 0) {
      // An id that has not been given out is from before a restart.
      const fromId = lastId > monitor.log.lastId ? 0 : lastId;
      findLines(scope, filter).filter(({ id }) => id > fromId).slice(-MAX_REPLAYED_LINES).forEach(sendLine);
    }
    let samples = 0;
    const unwatch = monitor.watch({
      sampled() {
        if (types.includes("sample")) {
          send("sample", (filter.host ? monitor.gaugeOf(filter.host) : scope.gauge).history.at(-1));
        } else if (++samples % SAMPLES_PER_COMMENT === 0) write(":\n\n");
      },
      logged(line) {
        if (types.includes("log") && matchesLine(scope, filter, line)) sendLine(line);
      },
      happened(event, place) {
        const activity = types.includes("activity") && activityOf(scope, filter, event, place);
        if (activity) send("activity", activity);
      },
    });
    await aborted(signal);
    unwatch();
    clearTimeout(timer);
  });
}

function activityOf(scope: Scope, filter: LogFilter, event: ActivityEvent, place: EventPlace): Activity | undefined {
  const text = (value: string | undefined) => value === undefined ? null : masked(shortened(value));
  const [adaptor, virtualHost, application, instance] = [
    place.adaptor,
    place.virtualHost,
    place.application,
    place.instance,
  ].map(text);
  const client = "client" in event ? event.client : undefined;
  if (adaptor === null || virtualHost === null || application === null) return undefined;
  if (!matchesPlace(scope, filter, { adaptor, virtualHost, application, instance: instance ?? undefined })) {
    return undefined;
  }
  return {
    time: new Date().toISOString(),
    event: activityNameOf(event),
    isRefusal: event.type === "refused",
    virtualHost: `${adaptor}/${virtualHost}`,
    application,
    instance,
    client: text(client?.id),
    ip: text(event.type === "refused" ? event.info.ip : client?.info.ip),
    stream: text("address" in event ? event.address.key : undefined),
  };
}
