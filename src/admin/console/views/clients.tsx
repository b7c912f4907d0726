import type { VNode } from "preact";
import type { Client } from "../../model.ts";
import { formatBytes, formatCount, NOTHING } from "../format.ts";
import { Action } from "../parts/action.tsx";
import { Age, Badge, Empty, Name } from "../parts/basics.tsx";
import { Listing } from "../parts/table.tsx";
import { type InstancePlace, urlIn } from "../place.ts";
import { request } from "../requests.ts";

export function Clients({ place }: { place: InstancePlace }): VNode {
  return (
    <Listing<Client>
      title="Clients"
      urlOf={(query) => urlIn(place, ["clients"], query)}
      keyOf={({ id }) => id}
      empty={<Empty title="No client is connected" />}
      columns={[
        { title: "Client", cell: ({ id, url, pageUrl }) => <code title={`${url}\n${pageUrl}`.trim()}>{id}</code> },
        { title: "Address", cell: ({ ip }) => ip },
        { title: "Protocol", cell: ({ protocol, link }) => <>{protocol}{link && <Link {...link} />}</> },
        {
          title: "Agent",
          cell: ({ agent }) => (
            <div class="elastic">
              <Name>{agent || NOTHING}</Name>
            </div>
          ),
        },
        { title: "Doing", cell: (client) => <Doing client={client} /> },
        { title: "In", isNumber: true, cell: ({ bytesIn }) => formatBytes(bytesIn) },
        { title: "Out", isNumber: true, cell: ({ bytesOut }) => formatBytes(bytesOut) },
        { title: "Drops", isNumber: true, cell: ({ droppedMessages }) => formatCount(droppedMessages) },
        { title: "Connected", isNumber: true, cell: ({ connectedAt }) => <Age since={connectedAt} /> },
        {
          title: "",
          cell: ({ id, ip }) => (
            <div class="tools">
              <Action
                label="Disconnect"
                look="small"
                warning={`This disconnects client ${id} at ${ip}. It is free to connect again.`}
                run={() => request("DELETE", urlIn(place, ["clients", id]))}
              />
            </div>
          ),
        },
      ]}
    />
  );
}

function Doing({ client: { isAdmitted, streams } }: { client: Client }): VNode {
  if (!isAdmitted) return <Badge tone="warning">At the gate</Badge>;
  if (streams.length === 0) return <span>{NOTHING}</span>;
  const [{ role, name }] = streams;
  return (
    <span class="badges">
      <Badge tone={role === "publish" ? "accent" : "quiet"}>{role === "publish" ? "Publishes" : "Plays"}</Badge>
      <Name>{name}</Name>
      {streams.length > 1 && <small>+{streams.length - 1}</small>}
    </span>
  );
}

function Link({ roundTripMs, lostPackets, retransmittedPackets, droppedPackets }: NonNullable<Client["link"]>): VNode {
  const [lost, resent, dropped] = [lostPackets, retransmittedPackets, droppedPackets].map(formatCount);
  return (
    <div>
      <div>
        <small>{`${Math.round(roundTripMs)} ms round trip`}</small>
      </div>
      <div>
        <small>{`${lost} lost, ${resent} resent`}</small>
      </div>
      {droppedPackets > 0 && <Badge tone="warning">{`${dropped} too late`}</Badge>}
    </div>
  );
}
