import type { Application } from "afterglow";

const MAX_NICKNAME_CHARS = 40;
const MAX_TEXT_CHARS = 2000;
const MAX_PEOPLE = 200;
const MAX_LINES_PER_SECOND = 10;
const REJOIN_MS = 3000;

// Each instance is a room: connect to chat/ROOM with a nickname as the argument, as /samples/chat.html does.
// Clients subscribe to the shared objects "people" and "room", and are called with `said`.
export default async function (app: Application) {
  const people = await app.sharedObject("people");
  const room = await app.sharedObject("room");
  // After a reload, the clients that are still here pass through onConnect again, and keep their entries. Those who left
  // during the reload do not, so their entries are removed a moment later.
  setTimeout(() => {
    for (const id of people.keys()) if (!app.clients.some((client) => client.id === id)) people.delete(id);
  }, REJOIN_MS);

  app.onConnect((client, nickname) => {
    if (typeof nickname !== "string" || nickname.trim() === "" || nickname.length > MAX_NICKNAME_CHARS) {
      return client.reject("A nickname is needed");
    }
    const others = people.keys().filter((id) => id !== client.id);
    if (others.length >= MAX_PEOPLE) return client.reject("The room is full");
    if (others.some((id) => people.get(id) === nickname)) return client.reject("That nickname is taken");
    // Anyone may come in, so nobody may publish, or write to a shared object but through these methods.
    client.readAccess = ["people", "room"];
    client.writeAccess = [];
    people.set(client.id, nickname);

    let recentMs: number[] = [];
    const limited = (act: (text: string) => void) => (text: unknown) => {
      recentMs = recentMs.filter((atMs) => Date.now() - atMs < 1000);
      if (recentMs.length >= MAX_LINES_PER_SECOND) return false;
      recentMs.push(Date.now());
      act(String(text).slice(0, MAX_TEXT_CHARS));
      return true;
    };
    client.expose({
      say: limited((text) => app.broadcast("said", nickname, text)),
      setTopic: limited((topic) => room.set("topic", topic)),
    });
  });

  app.onDisconnect((client) => people.delete(client.id));
}
