import type { Application } from "afterglow";

const MAX_NICKNAME_CHARS = 40;
const MAX_TEXT_CHARS = 2000;

// Each instance is a room: connect to rtmp://localhost/chat/ROOM, with a nickname as the argument.
// Clients subscribe to the shared objects "people" and "room" (persistent), and are called with `said`.
export default async function (app: Application) {
  const people = await app.sharedObject("people");
  const room = await app.sharedObject("room", { persistent: true });
  // After a reload, the clients that are still here pass through onConnect again.
  for (const id of people.keys()) people.delete(id);

  app.onConnect((client, nickname) => {
    if (typeof nickname !== "string" || nickname === "" || nickname.length > MAX_NICKNAME_CHARS) {
      return client.reject("A nickname is needed");
    }
    if (people.keys().some((id) => people.get(id) === nickname)) return client.reject("That nickname is taken");
    client.writeAccess = [];
    people.set(client.id, nickname);
    client.expose({
      say: (text: unknown) => app.broadcast("said", nickname, String(text).slice(0, MAX_TEXT_CHARS)),
      setTopic: (topic: unknown) => room.set("topic", String(topic).slice(0, MAX_TEXT_CHARS)),
    });
  });

  app.onDisconnect((client) => people.delete(client.id));
}
