import type { VNode } from "preact";
import { useContext } from "preact/hooks";
import type { Page, Server, Trouble } from "../../model.ts";
import { formatBitRate, formatCount, plural } from "../format.ts";
import { Connected, type Live } from "../live.ts";
import { linkTo, pathOf } from "../place.ts";

const MAX_LINES = 8;

/** Says that all is well only when the server has just said so. */
export function Verdict({ server, troubles }: { server: Server; troubles: Live<Page<Trouble>> }): VNode {
  const { data: page, error, isStale } = troubles;
  if (!useContext(Connected) || isStale || page === undefined) {
    return (
      <div class="verdict quiet">
        <strong role="status">The server's health is not known</strong>
        <span>{error?.message}</span>
      </div>
    );
  }
  const { total } = page;
  const items = page.items.slice(0, MAX_LINES);
  const { liveStreams, counters } = server;
  return (
    <div class={`verdict ${items[0]?.level ?? "good"}`}>
      <strong role="status">
        {total === 0 ? "All is well" : `${plural(total, "thing")} ${total === 1 ? "needs" : "need"} attention`}
      </strong>
      <span>
        {plural(liveStreams, "live stream")} · {plural(counters.connections, "client")} ·{" "}
        {formatBitRate(counters.outBitsPerSecond)} out
      </span>
      {total > 0 && (
        <ul>
          {items.map((trouble, at) => <Line key={at} trouble={trouble} />)}
          {total > items.length && <li>And {formatCount(total - items.length)} more.</li>}
        </ul>
      )}
    </div>
  );
}

function Line({ trouble }: { trouble: Trouble }): VNode {
  const { level, kind, message, application, instance, stream } = trouble;
  const subject = application !== null ? pathOf(application, instance, stream) : kind === "log" && "Log";
  return (
    <li>
      <i class={`dot ${level}`} />
      <div>
        {subject && (
          <>
            <a href={linkOf(trouble)}>
              <bdi>{subject}</bdi>
            </a>
            {": "}
          </>
        )}
        <bdi>{message}</bdi>
      </div>
    </li>
  );
}

function linkOf({ virtualHost, application, instance, stream }: Trouble): string {
  if (virtualHost === null || application === null) return "#/log";
  if (instance === null) return linkTo({ virtualHost, application });
  const place = { virtualHost, application, instance };
  return stream === null ? linkTo(place, "log") : linkTo(place, "streams", `live:${stream}`);
}
