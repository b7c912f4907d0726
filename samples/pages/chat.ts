import { connect } from "/afterglow.js";
import { find, onSubmit, showFailure, showStatus } from "./page.ts";

const MAX_LINES = 500;

const [nickname, room, text, topic] = ["#nickname", "#room", "#text", "#topic"].map(find<HTMLInputElement>);
const lines = find("#lines");
let connection: Awaited<ReturnType<typeof connect>> | undefined;

room.value = new URLSearchParams(location.search).get("room") ?? room.value;

onSubmit("#join", async () => {
  const [name, button] = [room.value.trim(), find<HTMLButtonElement>("#join button")];
  lines.replaceChildren();
  button.disabled = true;
  connection = await connect(`chat/${encodeURIComponent(name)}`, {
    args: [nickname.value.trim()],
    methods: { said: (who: string, words: string) => addLine(who, words) },
  }).finally(() => button.disabled = false);
  connection.closed.then(() => {
    showRoom(false);
    if (connection === undefined) showStatus("");
    else showFailure(new Error("The connection was lost. Join again."));
  });
  const [people, state] = await Promise.all([connection.sharedObject("people"), connection.sharedObject("room")]);

  // One update may remove several people, so each name is kept here until its own change has been shown.
  const present = new Map(people.keys().map((id) => [id, String(people.get(id))]));
  const showPeople = () => {
    find("#people").replaceChildren(...[...present.values()].map((who) => element("li", who)));
  };
  people.onChange((id, who) => {
    addLine(String(who ?? present.get(id)), who === undefined ? " left" : " joined", "event");
    if (who === undefined) present.delete(id);
    else present.set(id, String(who));
    showPeople();
  });
  const showTopic = () => {
    topic.value = String(state.get("topic") ?? "");
    find("#title").textContent = topic.value === "" ? name : `${name} · ${topic.value}`;
  };
  state.onChange(showTopic);
  showPeople();
  showTopic();
  showRoom(true);
  addLine("You", " joined", "event");
  showStatus("Connected", "good");
  history.replaceState(null, "", `?${new URLSearchParams({ room: name })}`);
  text.focus();
});

onSubmit("#say", async () => {
  const words = text.value;
  text.value = "";
  const wasTaken = await connection?.call("say", words);
  if (!wasTaken) text.value ||= words;
  showStatus(wasTaken ? "Connected" : "That is too fast. Send it again.", wasTaken ? "good" : "bad");
});

onSubmit("#set-topic", () => connection?.call("setTopic", topic.value));

find("#leave").addEventListener("click", () => {
  connection?.close();
  connection = undefined;
});

function showRoom(isInside: boolean): void {
  find("#join").hidden = isInside;
  find("#inside").hidden = !isInside;
}

function addLine(who: string, words: string, className = ""): void {
  const isAtEnd = lines.scrollHeight - lines.scrollTop - lines.clientHeight < 8;
  const line = Object.assign(element("p", ""), { className });
  line.append(element("bdi", who), element("bdi", words));
  lines.append(line);
  if (lines.childElementCount > MAX_LINES) lines.firstElementChild!.remove();
  if (isAtEnd) lines.scrollTop = lines.scrollHeight;
}

function element(tag: string, textContent: string): HTMLElement {
  return Object.assign(document.createElement(tag), { textContent });
}
