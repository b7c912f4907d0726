import type { Application } from "afterglow";

const MAX_NICKNAME_CHARS = 40;
const MAX_PEOPLE = 9;

// Each instance is a room: connect to meeting/ROOM with a nickname as the argument, as /samples/meeting.html does.
// A client publishes under its own id. The shared object "people" gives the nickname for each id that is publishing.
export default async function (app: Application) {
  const people = await app.sharedObject("people");
  const nicknames = new Map<string, string>();

  app.onConnect((client, nickname) => {
    if (typeof nickname !== "string" || nickname.trim() === "" || nickname.length > MAX_NICKNAME_CHARS) {
      return client.reject("A nickname is needed");
    }
    if (people.keys().length >= MAX_PEOPLE) return client.reject("The room is full");
    nicknames.set(client.id, nickname);
    client.writeAccess = [client.id];
    client.expose({ whoAmI: () => client.id });
  });

  // There is no `onPublish`, since a gate would take the place of the publish key.
  app.onLive(({ name }) => nicknames.has(name) && people.set(name, nicknames.get(name)));
  // Only those who are seen may see the others.
  app.onPlay((client) => people.get(client.id) !== undefined);

  app.onDisconnect((client) => {
    nicknames.delete(client.id);
    people.delete(client.id);
  });
}
