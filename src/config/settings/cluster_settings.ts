import { ConfigError } from "../text_file.ts";
import { parseServerAddress, type ServerAddress } from "./edge_settings.ts";

/** The flags that concern a cluster. */
export interface ClusterFlags {
  readonly cluster?: readonly string[];
  readonly advertise?: string;
  readonly clusterCreds?: string;
  readonly clusterCa?: string;
  readonly clusterCert?: string;
  readonly clusterKey?: string;
  readonly clusterSecret?: string;
}

export interface NatsSettings {
  /** As `host:port`, which is safe to log. */
  readonly servers: readonly string[];
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly token: string | undefined;
  readonly credsPath: string | undefined;
  /** Set where TLS is required. */
  readonly tls: { readonly caFile?: string; readonly certFile?: string; readonly keyFile?: string } | undefined;
}

export interface ClusterSettings {
  readonly nats: NatsSettings;
  /** Where the other nodes reach this one's RTMP port. */
  readonly advertised: ServerAddress;
}

const NATS_PORT = 4222;

/** Returns `undefined` for a server that is not in a cluster. No error quotes a URL, which may hold a password. */
export function clusterSettingsOf(flags: ClusterFlags): ClusterSettings | undefined {
  const { cluster = [], advertise, clusterCreds, clusterCa, clusterCert, clusterKey } = flags;
  const files = [clusterCa, clusterCert, clusterKey];
  if (cluster.length === 0) {
    if ([advertise, clusterCreds, ...files].every((value) => value === undefined)) return undefined;
    throw new ConfigError("--advertise and the --cluster-* flags need --cluster: give it, or leave them out.");
  }
  const urls = cluster.map(parseNatsUrl);
  const advertised = parseServerAddress(advertise ?? "");
  if (advertised === undefined || ["0.0.0.0", "[::]"].includes(advertised.hostname)) {
    throw new ConfigError("--cluster needs --advertise, with the host:port at which the other nodes reach this one.");
  }
  if (flags.clusterSecret === undefined) {
    throw new ConfigError("--cluster needs AFTERGLOW_CLUSTER_SECRET: give every node the same one.");
  }
  const [name, password] = [urls[0].username, urls[0].password].map((text) => decoded(text) || undefined);
  const needsTls = urls.some(({ protocol }) => protocol === "tls:") || files.some((path) => path !== undefined);
  return {
    advertised,
    nats: {
      servers: urls.map(({ hostname, port }) => `${hostname}:${port || NATS_PORT}`),
      user: password && name,
      password,
      token: password === undefined ? name : undefined,
      credsPath: clusterCreds,
      tls: needsTls ? { caFile: clusterCa, certFile: clusterCert, keyFile: clusterKey ?? clusterCert } : undefined,
    },
  };
}

function parseNatsUrl(text: string): URL {
  const url = URL.parse(text);
  if (url !== null && /^(nats|tls):$/.test(url.protocol) && url.hostname !== "" && url.pathname.length <= 1) return url;
  throw new ConfigError("--cluster takes NATS servers, such as nats://nats.example.com:4222, or tls:// for TLS.");
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new ConfigError("A % in the user or password of --cluster must be written %25.");
  }
}
