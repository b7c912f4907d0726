import { connect } from "/afterglow.js";
import { hintAtKey, openCamera, release, withKey } from "./camera.ts";
import { find, onSubmit, showFailure, showStatus } from "./page.ts";

const MAX_MESSAGE_MS = 30_000;

const [record, play] = ["#record", "#play"].map(find<HTMLButtonElement>);
const video = find<HTMLVideoElement>("video");
/** Each recording replaces the one before it, and nobody else can guess its name. */
const name = crypto.getRandomValues(new Uint32Array(4)).join("-");
let stopRecording: (() => void) | undefined;
let isRecorded = false;

hintAtKey();
onSubmit("form", () => stopRecording ? stopRecording() : withConnection(recordMessage));
play.addEventListener("click", () => withConnection(playMessage).catch(showFailure));

type Connection = Awaited<ReturnType<typeof connect>>;

async function withConnection(use: (connection: Connection) => Promise<void>): Promise<void> {
  record.disabled = play.disabled = true;
  let connection: Connection | undefined;
  try {
    await use(connection = await connect("messages"));
  } finally {
    await connection?.close();
    stopRecording = undefined;
    Object.assign(record, { disabled: false, textContent: "Record" });
    play.disabled = !isRecorded;
  }
}

async function recordMessage(connection: Connection): Promise<void> {
  const camera = await openCamera();
  try {
    Object.assign(video, { muted: true, srcObject: camera });
    find(".curtain").hidden = true;
    const recording = await connection.publish(withKey(name), camera, { record: true });
    const timer = setTimeout(stopRecording = recording.close, MAX_MESSAGE_MS);
    Object.assign(record, { disabled: false, textContent: "Stop" });
    showStatus("Recording", "good");
    await recording.closed;
    clearTimeout(timer);
    isRecorded = true;
    showStatus("Recorded");
  } finally {
    release(camera);
  }
}

async function playMessage(connection: Connection): Promise<void> {
  video.muted = false;
  const playing = await connection.play(name, video);
  showStatus("Playing", "good");
  await playing.closed;
  showStatus("Played");
}
