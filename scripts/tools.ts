/** Other people's programs that the tests and the benchmark need, and how to get them. */

import { randomInt } from "node:crypto";
import { fileURLToPath } from "node:url";

export const REPOSITORY: string = fileURLToPath(new URL("..", import.meta.url));
export const EXECUTABLE_NAME: string = Deno.build.os === "windows" ? "afterglow.exe" : "afterglow";

export interface Tool {
  /** A command that succeeds if it is installed. */
  readonly probe: readonly string[];
  /** Debian's and Ubuntu's names. */
  readonly packages: readonly string[];
  /** The system service that its packages bring. The tests start their own, so it is neither started nor enabled. */
  readonly service?: string;
}

/** A name to find on the path, or a path. */
export const CHROMIUM: string = Deno.env.get("AFTERGLOW_CHROMIUM") ?? "chromium";
export const FIREFOX: string = Deno.env.get("AFTERGLOW_FIREFOX") ?? "firefox-esr";
export const NATS = "/usr/sbin/nats-server";
export const NGINX = "/usr/sbin/nginx";
export const NGINX_RTMP_MODULE = "/usr/lib/nginx/modules/ngx_rtmp_module.so";

export const TOOLS = {
  ffmpeg: { probe: ["ffprobe", "-version"], packages: ["ffmpeg"] },
  rtmpdump: { probe: ["rtmpdump", "--help"], packages: ["rtmpdump"] },
  gstreamerRtmp: {
    probe: ["gst-inspect-1.0", "--exists", "rtmp2src"],
    packages: ["gstreamer1.0-tools", "gstreamer1.0-plugins-bad"],
  },
  gstreamerFlv: {
    probe: ["gst-inspect-1.0", "--exists", "flvmux"],
    packages: ["gstreamer1.0-tools", "gstreamer1.0-plugins-good"],
  },
  gstreamerHls: {
    probe: ["gst-inspect-1.0", "--exists", "hlsdemux2"],
    packages: ["gstreamer1.0-tools", "gstreamer1.0-plugins-base", "gstreamer1.0-plugins-good"],
  },
  gstreamerDecoders: { probe: ["gst-inspect-1.0", "--exists", "avdec_h264"], packages: ["gstreamer1.0-libav"] },
  // VLC does not start as root, even to print its version.
  vlc: { probe: ["sh", "-c", "command -v vlc"], packages: ["vlc-bin", "vlc-plugin-base"] },
  gstreamerRtsp: { probe: ["gst-inspect-1.0", "--exists", "rtspclientsink"], packages: ["gstreamer1.0-rtsp"] },
  srt: { probe: ["srt-live-transmit", "-version"], packages: ["srt-tools"] },
  vlcSrt: {
    probe: ["sh", "-c", "command -v vlc && ls /usr/lib/*/vlc/plugins/access/libaccess_srt_plugin.so"],
    packages: ["vlc-bin", "vlc-plugin-base", "vlc-plugin-access-extra"],
  },
  nginx: {
    probe: ["test", "-x", NGINX, "-a", "-f", NGINX_RTMP_MODULE],
    packages: ["nginx", "libnginx-mod-rtmp"],
    service: "nginx",
  },
  nats: { probe: [NATS, "--version"], packages: ["nats-server"], service: "nats-server" },
  chromium: { probe: [CHROMIUM, "--version"], packages: ["chromium"] },
  firefox: { probe: [FIREFOX, "--version"], packages: ["firefox-esr"] },
  faketime: { probe: ["faketime", "+1day", "true"], packages: ["faketime"] },
  openssl: { probe: ["openssl", "version"], packages: ["openssl"] },
  curl: { probe: ["curl", "--version"], packages: ["curl"] },
  compiler: { probe: ["cc", "--version"], packages: ["gcc", "libc6-dev"] },
  zlib: { probe: ["cc", "-E", "-include", "zlib.h", "-x", "c", "/dev/null"], packages: ["zlib1g-dev"] },
} as const satisfies Record<string, Tool>;

/** Installs what is missing, or exits with a line that says what to install. */
export async function ensureTools(...tools: readonly Tool[]): Promise<void> {
  const missing = async () => {
    const lists = await Promise.all(
      tools.map(async ({ probe, packages }) => await succeeds(probe, "null") ? [] : packages),
    );
    return [...new Set(lists.flat())];
  };
  let packages = await missing();
  if (packages.length > 0 && await succeeds(["apt-get", "--version"], "null")) {
    console.log(`Installing ${packages.join(", ")}`);
    const sudo = Deno.uid() === 0 ? [] : Deno.stdin.isTerminal() ? ["sudo"] : ["sudo", "-n"];
    const services = tools.flatMap(({ service }) => service ?? []).join(" ");
    await succeeds([...sudo, "sh", `${REPOSITORY}scripts/install_packages.sh`, services, ...packages], "inherit");
    packages = await missing();
  }
  if (packages.length === 0) return;
  console.error(
    `Some programs are missing. On Debian or Ubuntu, install them with:\n  sudo apt-get install ${packages.join(" ")}`,
  );
  Deno.exit(1);
}

/**
 * Installs a program that only conda-forge has, into a folder that is kept between runs. Resolves to its path, or to
 * `undefined` where that cannot be done, as on a machine without `micromamba`.
 */
export async function fromCondaForge(name: string): Promise<string | undefined> {
  const prefix = `${REPOSITORY}dist/conda/${name}`;
  const path = `${prefix}/bin/${name}`;
  const isThere = await succeeds(["test", "-x", path], "null") ||
    await succeeds(
      ["micromamba", "create", "-y", "-p", prefix, "--override-channels", "-c", "conda-forge", name],
      "null",
    );
  return isThere ? path : undefined;
}

export async function succeeds([program, ...args]: readonly string[], output: "null" | "inherit"): Promise<boolean> {
  try {
    return (await new Deno.Command(program, { args, stdin: output, stdout: output, stderr: output }).output()).success;
  } catch {
    return false;
  }
}

/** Above the ports that the product and its peers use by default. */
const FIRST_RESERVABLE_PORT = 12_000;
const LAST_PORT = 65_535;
const MAX_PORT_ATTEMPTS = 10_000;

/**
 * Reserves a port until this process or test file ends. It is for a program that cannot be given port 0, for a server
 * that must come back on the same port, and for a port that must stay closed.
 *
 * The port lies outside the range from which the kernel serves port 0 and outgoing connections, so neither can take it.
 * It is even, and the odd port after it is kept open as a lock, so no other caller on this machine can take it either.
 */
export function freePort(): number {
  const [firstEphemeral, lastEphemeral] = ephemeralPorts();
  for (let attempt = 0; attempt < MAX_PORT_ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_RESERVABLE_PORT, LAST_PORT) & ~1;
    if (port + 1 >= firstEphemeral && port <= lastEphemeral) continue;
    const lock = tryListening(port + 1);
    const probe = lock && tryListening(port);
    (probe ?? lock)?.close();
    if (probe !== undefined) return port;
  }
  throw new Error(`No port from ${FIRST_RESERVABLE_PORT} up is free outside ${firstEphemeral}-${lastEphemeral}.`);
}

function ephemeralPorts(): number[] {
  // macOS and Windows use IANA's range.
  if (Deno.build.os !== "linux") return [49_152, LAST_PORT];
  return Deno.readTextFileSync("/proc/sys/net/ipv4/ip_local_port_range").split(/\s+/).map(Number);
}

function tryListening(port: number): Deno.Listener | undefined {
  try {
    return Deno.listen({ hostname: "127.0.0.1", port });
  } catch (error) {
    if (error instanceof Deno.errors.AddrInUse) return undefined;
    throw error;
  }
}
