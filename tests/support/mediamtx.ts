/** MediaMTX, which Debian does not have. `deno task test` installs it from conda-forge where there is `micromamba`. */

import { freePort } from "../../scripts/tools.ts";
import { Process } from "./processes.ts";
import { Folder } from "./server.ts";

const PROGRAM = Deno.env.get("MEDIAMTX_BIN");

/** A test whose name says that it is skipped where MediaMTX is absent. */
export function testWithMediaMtx(name: string, fn: () => Promise<void>) {
  Deno.test({ name: PROGRAM ? name : `${name} (skipped: MediaMTX is not installed)`, ignore: !PROGRAM, fn });
}

export class MediaMtx {
  folder = new Folder();
  port = freePort();
  process!: Process;

  /** It serves one protocol on `port`, and whatever `more` turns on. */
  static async start(protocol: "srt" | "rtsp" | "rtmp", more = {}) {
    const server = new MediaMtx();
    const config = {
      ...{ rtsp: false, rtmp: false, hls: false, webrtc: false, srt: false, rtspTransports: ["tcp"] },
      [protocol]: true,
      [`${protocol}Address`]: `127.0.0.1:${server.port}`,
      paths: { all_others: {} },
      ...more,
    };
    server.folder.write({ "mediamtx.yml": JSON.stringify(config) });
    server.process = new Process(PROGRAM!, ["mediamtx.yml"], { cwd: server.folder.path });
    await server.process.printed(new RegExp(`\\[${protocol}\\].*(listener opened|started with listener)`, "i"));
    return server;
  }

  async [Symbol.asyncDispose]() {
    await this.process[Symbol.asyncDispose]();
    this.folder[Symbol.dispose]();
  }
}
