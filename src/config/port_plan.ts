import type { Endpoint } from "./endpoints.ts";
import type { AdaptorSettings, CertificateFiles } from "./settings/adaptor_settings.ts";
import { DEFAULT_ADMIN_PORT } from "./settings/admin_settings.ts";
import { DEFAULT_HTTP_PORT, type RootSettings } from "./settings/root_settings.ts";
import { ConfigError } from "./text_file.ts";

/** The flags that concern ports. */
export interface PortFlags {
  readonly host?: string;
  readonly port?: number;
  readonly tlsPort?: number;
  readonly httpPort?: number;
  readonly httpsPort?: number;
  readonly srtPort?: number;
  readonly rtspPort?: number;
  readonly webrtcPort?: number;
  readonly adminHost?: string;
  readonly adminPort?: number;
  readonly cert?: string;
  readonly key?: string;
}

export type Transport = "tcp" | "udp";

export interface PlannedPort extends Omit<Endpoint, "isSecure"> {
  readonly adaptor: AdaptorSettings;
  /** `http`, or the name of a `Protocol` that has ports of its own. */
  readonly protocol: string;
  /** By default TCP alone. With both, they have the same number. */
  readonly transports?: readonly Transport[];
  readonly isAdmin?: boolean;
  /** The port is shared by all worker processes. */
  readonly isShared?: boolean;
  readonly certificate: CertificateFiles | undefined;
  /** The server starts even if it cannot open this port, such as the port 80 that every FMS installation lists. */
  readonly isOptional: boolean;
}

/** Decides which ports to listen on, from the flags and the files. Flags override the default adaptor's ports. */
export function planPorts(
  { adaptors, webEndpoints, admin }: RootSettings,
  flags: PortFlags,
  warn: (message: string) => void,
): PlannedPort[] {
  if (flags.key !== undefined && flags.cert === undefined) throw new ConfigError("--key needs --cert: give both.");
  const given = flags.cert === undefined
    ? undefined
    : { certificatePath: flags.cert, keyPath: flags.key ?? flags.cert };
  const plan = (adaptor: AdaptorSettings, protocol: PlannedPort["protocol"], endpoints: readonly Endpoint[]) =>
    endpoints.flatMap(({ isSecure, ...endpoint }, at): PlannedPort[] => {
      const certificate = isSecure ? given ?? adaptor.certificate : undefined;
      const isOptional = (at > 0 && !endpoint.chosenBy.startsWith("--")) || endpoint.chosenBy === UNCHOSEN;
      if (!isSecure || certificate !== undefined) {
        const chosenBy = endpoint.chosenBy === UNCHOSEN ? "--http-port" : endpoint.chosenBy;
        return [{
          port: endpoint.port,
          host: flags.host ?? endpoint.host,
          chosenBy,
          adaptor,
          protocol,
          certificate,
          isOptional,
        }];
      }
      const problem = `Port ${endpoint.port} (${endpoint.chosenBy}) needs a certificate: give --cert and --key.`;
      if (!isOptional) throw new ConfigError(problem);
      warn(problem);
      return [];
    });
  const [usual, ...others] = adaptors;
  // `--port 0` suggests several servers on one machine, or a test, so HTTP takes any free port too.
  const unchosen = {
    host: undefined,
    port: flags.port === 0 ? 0 : DEFAULT_HTTP_PORT,
    isSecure: false,
    chosenBy: UNCHOSEN,
  };
  const ports = [
    ...plan(usual, "rtmp", replaced(usual.endpoints, ["--port", flags.port], ["--tls-port", flags.tlsPort])),
    ...others.flatMap((adaptor) => plan(adaptor, "rtmp", adaptor.endpoints)),
    ...plan(
      usual,
      "http",
      replaced(
        webEndpoints.length > 0 ? webEndpoints : [unchosen],
        ["--http-port", flags.httpPort],
        ["--https-port", flags.httpsPort],
      ),
    ),
    ...plan(usual, "http", adminEndpoints(admin.endpoints, flags)).map((port) => ({
      ...port,
      isAdmin: true,
      // `--host` restricts an admin port that the files open on all interfaces, but never moves the default off
      // loopback.
      host: flags.adminHost ?? (admin.endpoints.length === 0 ? LOOPBACK : admin.endpoints[0].host ?? flags.host),
      isOptional: port.isOptional || (port.port === DEFAULT_ADMIN_PORT && flags.adminPort === undefined),
    })),
  ];
  if (given !== undefined && !ports.some(({ certificate }) => certificate !== undefined)) {
    throw new ConfigError("--cert has no port to serve: give --tls-port or --https-port.");
  }
  return ports;
}

/**
 * Plans the port of a protocol that is off unless its flag or `conf/` gives it one. A flag's port must be free. One from
 * `conf/` may be taken, which costs a warning, and with `--port 0` it is any free one.
 */
export function planOwnPort(
  served: Pick<PlannedPort, "protocol" | "transports" | "adaptor">,
  configured: Endpoint | undefined,
  [flagName, flagged]: PortFlag,
  flags: PortFlags,
): PlannedPort[] {
  const port = flagged ?? (configured && (flags.port === 0 ? 0 : configured.port));
  if (port === undefined) return [];
  const host = flags.host ?? configured?.host;
  return [{ ...served, host, port, chosenBy: flagName, certificate: undefined, isOptional: flagged === undefined }];
}

const UNCHOSEN = "";
const LOOPBACK = "127.0.0.1";

function adminEndpoints(own: readonly Endpoint[], { port, adminPort }: PortFlags): readonly Endpoint[] {
  const only = (
    port: number,
  ) => [{ host: undefined, port, isSecure: own[0]?.isSecure ?? false, chosenBy: "--admin-port" }];
  if (adminPort !== undefined) return only(adminPort);
  if (port === 0 && own.every((endpoint) => endpoint.port === DEFAULT_ADMIN_PORT)) return only(0);
  return own.length === 0 ? only(DEFAULT_ADMIN_PORT) : own;
}

type PortFlag = readonly [name: string, port: number | undefined];

/** Applies port flags to endpoints, plain ones first. A flag changes the port, and keeps the address from the files. */
function replaced(endpoints: readonly Endpoint[], ...plainAndSecure: readonly [PortFlag, PortFlag]): Endpoint[] {
  return plainAndSecure.flatMap(([chosenBy, port], at) => {
    const isSecure = at === 1;
    const own = endpoints.filter((endpoint) => endpoint.isSecure === isSecure);
    return port === undefined ? own : [{ host: (own[0] ?? endpoints[0])?.host, port, isSecure, chosenBy }];
  });
}
