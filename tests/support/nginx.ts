import { freePort, NGINX, NGINX_RTMP_MODULE } from "../../scripts/tools.ts";
import { Process } from "./processes.ts";
import { Folder } from "./server.ts";
import { until } from "./waiting.ts";

/** nginx-rtmp on loopback, with one live application, as the other end of a relay. */
export class Nginx {
  folder = new Folder();
  port = freePort();
  process!: Process;

  static async start() {
    const nginx = new Nginx();
    await nginx.launch();
    return nginx;
  }

  async launch() {
    this.folder.write({
      "nginx.conf":
        `load_module ${NGINX_RTMP_MODULE}; daemon off; master_process off; pid nginx.pid; error_log stderr info; events {}
        rtmp { access_log off; server { listen 127.0.0.1:${this.port}; application live { live on; publish_notify on; } } }`,
    });
    this.process = new Process(NGINX, ["-e", "stderr", "-p", this.folder.path, "-c", "nginx.conf"]);
    await until(() =>
      Deno.connect({ hostname: "127.0.0.1", port: this.port }).then((socket) => (socket.close(), true), () => false)
    );
  }

  url(name: string) {
    return `rtmp://127.0.0.1:${this.port}/live/${name}`;
  }

  async [Symbol.asyncDispose]() {
    await this.process[Symbol.asyncDispose]();
    this.folder[Symbol.dispose]();
  }
}
