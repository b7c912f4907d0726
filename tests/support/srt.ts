import assert from "node:assert/strict";
import { Random } from "../../scripts/fuzz/random.ts";
import { bindUdp } from "../../src/net/udp/bind_udp.ts";
import { clip, H264_AAC } from "./clients.ts";
import { decodedHashes } from "./media_readers.ts";
import { Process } from "./processes.ts";
import { Folder } from "./server.ts";

const NOBODY = 65_534;

/** One GOP, so that a viewer who joins late still gets all of it. */
export const tsClip = (codecs = `${H264_AAC} -g 250`) => clip({ codecs, format: "mpegts" });

export const srtUrl = (port: number, streamId: string, more = "") =>
  `srt://127.0.0.1:${port}?streamid=${streamId}${more}`;

/** A program that reads or writes the file `file.ts` in a folder of its own. */
export class Program {
  folder = new Folder();
  process: Process;

  constructor(program: string, words: string, url: string, input?: Uint8Array) {
    if (input) this.folder.write({ "file.ts": input });
    // VLC does not run as root.
    const user = program === "vlc" && Deno.uid() === 0
      ? { uid: NOBODY, gid: NOBODY, env: { HOME: this.folder.path } }
      : {};
    if (user.uid) Deno.chownSync(this.folder.path, NOBODY, NOBODY);
    const args = words.split(" ").map((word) => word.replace("URL", url));
    this.process = program === "sh"
      ? new Process("sh", ["-c", `exec ${words.replace("URL", '"$0"')}`, url], {
        cwd: this.folder.path,
        stdin: "piped",
      })
      : new Process(program, args, { cwd: this.folder.path, stdin: "piped", ...user });
  }

  get saved() {
    return this.folder.has("file.ts") ? this.folder.read("file.ts") : new Uint8Array();
  }

  /** Writes to its standard input. */
  async feed(bytes: Uint8Array) {
    const writer = this.process.child.stdin.getWriter();
    await writer.write(bytes);
    writer.releaseLock();
  }

  async endInput() {
    await this.process.child.stdin.close().catch(() => {});
  }

  async [Symbol.asyncDispose]() {
    await this.endInput();
    await this.process[Symbol.asyncDispose]();
    this.folder[Symbol.dispose]();
  }
}

/** Each sends what it is fed, unchanged or remuxed. */
export const srtSenders = {
  // Without `linger`, libsrt drops what it has not yet sent when it closes.
  ffmpeg: (url: string) =>
    new Program(
      "ffmpeg",
      "-v error -analyzeduration 500000 -f mpegts -i - -map 0 -c copy -f mpegts URL&linger=10",
      url,
    ),
  "srt-live-transmit": (url: string) => new Program("srt-live-transmit", "-a:no -chunk:1316 file://con URL", url),
  GStreamer: (url: string) =>
    new Program(
      "gst-launch-1.0",
      '-q fdsrc ! tsdemux name=d mpegtsmux name=m alignment=7 ! tee name=t ! queue ! filesink location=file.ts t. ! queue ! srtsink sync=false uri="URL" d. ! queue ! h264parse ! m. d. ! queue ! aacparse ! m.',
      url,
    ),
};

/** Each saves what it receives, and ends when the server closes the connection. */
export const srtReceivers = {
  ffmpeg: (url: string) => new Program("ffmpeg", "-v error -nostdin -i URL -map 0 -c copy file.ts", url),
  "srt-live-transmit": (url: string) => new Program("sh", "srt-live-transmit -q -a:no URL file://con > file.ts", url),
  GStreamer: (url: string) =>
    new Program("gst-launch-1.0", '-q srtsrc uri="URL" ! tsparse ! filesink buffer-mode=2 location=file.ts', url),
  VLC: (url: string) =>
    new Program(
      "vlc",
      "-I dummy --play-and-exit --no-metadata-network-access --sout=#std{access=file,mux=ts,dst=file.ts} URL",
      url,
    ),
};

/** Whether every frame is the source's. Clients lose the last few when a connection closes, and `spare` allows for that. */
export async function assertSameButForTheEnd(
  actual: Uint8Array,
  source: Uint8Array,
  spare: number,
  streams = ["v:0", "a:0"],
) {
  for (const stream of streams) {
    const [got, wanted] = await Promise.all([decodedHashes(actual, stream, "-v quiet"), decodedHashes(source, stream)]);
    assert.ok(wanted.length > 2 * spare && got.length <= wanted.length);
    assert.deepEqual(
      got.slice(0, wanted.length - spare),
      wanted.slice(0, wanted.length - spare),
      `${stream} has ${got.length} of ${wanted.length} frames`,
    );
  }
}

/** Relays one caller's datagrams. In each direction it loses a tenth, and delays the rest by 50 to 60 ms, which reorders them. */
export async function lossyProxy(toPort: number) {
  const socket = await bindUdp("127.0.0.1", 0);
  const random = new Random(1, 1);
  const timers = new Set<number>();
  let callerPort = 0;
  socket.receive((bytes, { ip, port }) => {
    if (port !== toPort) callerPort = port;
    if (random.oneIn(10)) return;
    const copy = bytes.slice();
    const timer = setTimeout(() => {
      timers.delete(timer);
      socket.send(copy, { ip, port: port === toPort ? callerPort : toPort });
    }, 50 + random.below(10));
    timers.add(timer);
  });
  return {
    port: socket.address.port,
    [Symbol.dispose]() {
      timers.forEach(clearTimeout);
      socket.close();
    },
  };
}
