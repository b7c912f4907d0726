import { connect } from "/afterglow.js";
import { hintAtKey, openCamera, release, withKey } from "./camera.ts";
import { find, onSubmit, showFailure, showStatus } from "./page.ts";

const [nickname, room] = ["#nickname", "#room"].map(find<HTMLInputElement>);

room.value = new URLSearchParams(location.search).get("room") ?? room.value;
hintAtKey();

onSubmit("#join", async () => {
  const button = find<HTMLButtonElement>("#join button");
  button.disabled = true;
  await join(room.value.trim(), nickname.value.trim()).finally(() => button.disabled = false);
});

async function join(roomName: string, name: string): Promise<void> {
  const camera = await openCamera();
  const connection = await connect(`meeting/${encodeURIComponent(roomName)}`, { args: [name] })
    .catch((error) => (release(camera), Promise.reject(error)));
  let hasLeft = false;
  const leave = () => (hasLeft = true, showStatus(""), connection.close());
  connection.closed.then(() => {
    release(camera);
    showRoom(false);
    if (!hasLeft) showFailure(new Error("The connection was lost. Join again."));
  });
  try {
    const ownId = String(await connection.call("whoAmI"));
    await connection.publish(withKey(ownId), camera);
    const people = await connection.sharedObject("people");
    const faces = new Map<string, HTMLElement>();
    const show = (id: string, who: unknown) => {
      faces.get(id)?.remove();
      if (who === undefined) return void faces.delete(id);
      const video = Object.assign(document.createElement("video"), { autoplay: true, playsInline: true });
      faces.set(id, addFace(video, id === ownId ? "You" : String(who)));
      if (id === ownId) Object.assign(video, { muted: true, srcObject: camera });
      else connection.play(id, video).catch((error) => faces.has(id) && !hasLeft && showFailure(error));
    };
    people.onChange(show);
    for (const id of people.keys()) show(id, people.get(id));
  } catch (error) {
    leave();
    throw error;
  }
  find("#leave").onclick = leave;
  showRoom(true);
  showStatus(`In ${roomName}`, "good");
  history.replaceState(null, "", `?${new URLSearchParams({ room: roomName })}`);
}

function addFace(video: HTMLVideoElement, name: string): HTMLElement {
  const face = Object.assign(document.createElement("figure"), { className: "screen" });
  face.append(video, Object.assign(document.createElement("figcaption"), { textContent: name }));
  return find("#faces").appendChild(face);
}

function showRoom(isInside: boolean): void {
  if (!isInside) find("#faces").replaceChildren();
  find("#join").hidden = isInside;
  find("#inside").hidden = !isInside;
}
