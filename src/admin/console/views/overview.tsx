import type { VNode } from "preact";
import type { LogLine, Page, Server, Stream, Trouble } from "../../model.ts";
import { type Live, useHistory, useLive } from "../live.ts";
import { Age, Card, Empty, Heading } from "../parts/basics.tsx";
import { Charts } from "../parts/chart.tsx";
import { LogLines } from "../parts/log_lines.tsx";
import { Servers } from "../parts/servers.tsx";
import { streamColumns } from "../parts/stream_columns.tsx";
import { Listing } from "../parts/table.tsx";
import { Verdict } from "../parts/verdict.tsx";
import { apiUrl, linkTo } from "../place.ts";

const STREAM_ROWS = 10;
const PROBLEM_LINES = 5;

export function Overview({ server, troubles }: { server: Server; troubles: Live<Page<Trouble>> }): VNode {
  const samples = useHistory((query) => apiUrl(["history"], query));
  const problems = useLive<Page<LogLine>>(apiUrl(["log"], { level: "error", limit: PROBLEM_LINES })).data?.items ?? [];
  return (
    <>
      <Heading
        title="Overview"
        detail={
          <span>
            Afterglow {server.version}, up for <Age since={server.startedAt} />
          </span>
        }
      />
      <Verdict server={server} troubles={troubles} />
      <Listing<Stream>
        title="Live streams"
        urlOf={(query) => apiUrl(["streams"], query)}
        pageRows={STREAM_ROWS}
        keyOf={(stream) => linkTo(stream, "streams", stream.name)}
        columns={streamColumns(true)}
        empty={
          <Empty title="Nothing is live">
            A stream appears here as soon as {server.isEdge ? "a viewer of this edge plays" : "an encoder publishes"}
            {" "}
            it.
          </Empty>
        }
      />
      <Servers />
      <Charts samples={samples} />
      {problems.length > 0 && (
        <Card title="Latest errors" tools={<a href="#/log">Open the log</a>}>
          <LogLines lines={problems} showsPlace />
        </Card>
      )}
    </>
  );
}
