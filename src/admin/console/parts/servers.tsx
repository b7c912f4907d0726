import type { VNode } from "preact";
import type { OtherServer, Owner, Page } from "../../model.ts";
import { formatCount, NOTHING } from "../format.ts";
import { useLive } from "../live.ts";
import { apiUrl } from "../place.ts";
import { Badge, Empty, Name, type Tone } from "./basics.tsx";
import { type Column, Listing } from "./table.tsx";

const ROWS = 10;
const ROLES: Readonly<Record<OtherServer["role"], string>> = {
  store: "NATS",
  node: "Node",
  origin: "Origin",
  edge: "Edge",
  worker: "Worker",
};
const STATES: Readonly<Record<OtherServer["state"], readonly [Tone, label: string, meaning: string]>> = {
  up: ["good", "Up", "It is in use."],
  down: ["error", "Down", "It cannot be reached."],
  standby: ["quiet", "Standby", "It is tried if the origin in use fails."],
  unproven: ["warning", "No secret", "It has not proved the shared secret, and counts as an ordinary client."],
};

const SERVER_COLUMNS: readonly Column<OtherServer>[] = [
  { title: "Server", cell: ({ name, isSelf }) => <Name>{isSelf ? `${name} (this one)` : name}</Name> },
  { title: "Role", cell: ({ role }) => ROLES[role] },
  {
    title: "State",
    cell: ({ state }) => <Badge tone={STATES[state][0]} title={STATES[state][2]}>{STATES[state][1]}</Badge>,
  },
  { title: "Clients", isNumber: true, cell: ({ role, clients }) => role === "store" ? NOTHING : formatCount(clients) },
  { title: "Pulls from here", isNumber: true, cell: ({ pulls }) => pulls === 0 ? NOTHING : formatCount(pulls) },
];
const OWNER_COLUMNS: readonly Column<Owner>[] = [
  { title: "Name", cell: ({ application, name }) => <Name>{`${application}/${name}`}</Name> },
  { title: "Kind", cell: ({ kind }) => kind === "room" ? "Room" : "Live stream" },
  { title: "Node", cell: ({ node, isHere }) => isHere ? `${node} (this one)` : node },
];

/** Lists the other servers. Renders nothing for a standalone server. */
export function Servers(): VNode | null {
  const [first] = useLive<Page<OtherServer>>(apiUrl(["servers"], { limit: 1 })).data?.items ?? [];
  if (first === undefined) return null;
  return (
    <>
      <Listing<OtherServer>
        title="Servers"
        urlOf={(query) => apiUrl(["servers"], query)}
        pageRows={ROWS}
        keyOf={({ role, name }) => `${role} ${name}`}
        columns={SERVER_COLUMNS}
        empty={<Empty title="No other server is connected" />}
      />
      {first.role === "store" && (
        <Listing<Owner>
          title="Owners"
          urlOf={(query) => apiUrl(["owners"], query)}
          pageRows={ROWS}
          keyOf={({ kind, virtualHost, application, name }) => [kind, virtualHost, application, name].join("/")}
          columns={OWNER_COLUMNS}
          empty={<Empty title="No node has a room or a live stream" />}
        />
      )}
    </>
  );
}
