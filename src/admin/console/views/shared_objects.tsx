import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { SharedObject, Slot } from "../../model.ts";
import type { Debug } from "../debug.ts";
import { formatBytes, formatCount } from "../format.ts";
import { Badge, Empty, Name } from "../parts/basics.tsx";
import { Listing } from "../parts/table.tsx";
import { type InstancePlace, linkTo, urlIn } from "../place.ts";

const MAX_CHARS_ON_ONE_LINE = 80;

function selectionOf({ isPersistent, name }: SharedObject): string {
  return `${isPersistent ? "persistent" : "temporary"}:${name}`;
}

export function SharedObjects(
  { place, selected, debug }: { place: InstancePlace; selected: string | undefined; debug: Debug },
): VNode {
  const [, kind, name] = /^(\w+):(.*)$/s.exec(selected ?? "") ?? [];
  useEffect(() => void (name && debug.open()), [selected]);
  return (
    <Listing<SharedObject>
      title="Shared objects"
      urlOf={(query) => urlIn(place, ["shared-objects"], query)}
      pageRows={10}
      keyOf={selectionOf}
      isSelected={(object) => selectionOf(object) === selected && debug.id !== undefined}
      empty={<Empty title="No shared object is in use">One is listed while a client or the script has it open.</Empty>}
      columns={[
        {
          title: "Name",
          cell: (object) => (
            <a href={linkTo(place, "shared-objects", selectionOf(object))} onClick={debug.open}>
              <Name>{object.name}</Name>
            </a>
          ),
        },
        {
          title: "Kind",
          cell: ({ isPersistent }) =>
            isPersistent ? <Badge tone="accent">Persistent</Badge> : <Badge tone="quiet">Temporary</Badge>,
        },
        { title: "Subscribers", isNumber: true, cell: ({ subscribers }) => formatCount(subscribers) },
        { title: "Slots", isNumber: true, cell: ({ slots }) => formatCount(slots) },
        { title: "Size", isNumber: true, cell: ({ sizeBytes }) => formatBytes(sizeBytes) },
        { title: "Version", isNumber: true, cell: ({ version }) => formatCount(version) },
      ]}
    >
      {name && debug.id && (
        <Listing<Slot>
          key={selected}
          title="Values"
          isRevealed
          urlOf={(query) =>
            urlIn(place, ["shared-objects", name, "slots"], {
              persistent: kind === "persistent",
              debugSession: debug.id,
              ...query,
            })}
          keyOf={({ key }) => key}
          empty={<Empty title="It holds no values" />}
          columns={[
            { title: "Key", cell: ({ key }) => <Name>{key}</Name> },
            { title: "Type", cell: ({ type }) => <Name>{type}</Name> },
            { title: "Value", cell: (slot) => <Value slot={slot} /> },
            { title: "Version", isNumber: true, cell: ({ version }) => formatCount(version) },
          ]}
        />
      )}
    </Listing>
  );
}

function Value({ slot: { value, isCut } }: { slot: Slot }): VNode {
  const line = JSON.stringify(value);
  return (
    <pre>
      {line.length > MAX_CHARS_ON_ONE_LINE ? JSON.stringify(value, null, 2) : line}
      {isCut && <Badge tone="quiet">Cut short</Badge>}
    </pre>
  );
}
