import { basename, join } from "node:path";
import { type AddressRules, readAddressRules } from "../address_rules.ts";
import { type Endpoint, parseEndpoints, parseOwnEndpoint } from "../endpoints.ts";
import type { Findings } from "../findings.ts";
import { Layers } from "../layers.ts";
import { ConfigError, findEntry, foldersIn } from "../text_file.ts";
import { readSrt, type SrtSettings } from "./srt_settings.ts";
import {
  DEFAULT_VIRTUAL_HOST,
  readVirtualHost,
  type ServerScope,
  type VirtualHostSettings,
} from "./virtual_host_settings.ts";

export const DEFAULT_ADAPTOR = "_defaultRoot_";
const DEFAULT_PORT = 1935;
const DEFAULT_RTSP_PORT = 554;

export interface CertificateFiles {
  readonly certificatePath: string;
  readonly keyPath: string;
  readonly passphrase?: string;
}

/** A set of ports, and the virtual hosts behind them. */
export interface AdaptorSettings {
  readonly name: string;
  /** There is at least one. */
  readonly endpoints: readonly Endpoint[];
  readonly certificate: CertificateFiles | undefined;
  readonly addresses: AddressRules | undefined;
  readonly allowsRtmpe: boolean;
  readonly allowsTunnel: boolean;
  readonly tunnelIdleMs: number;
  /** The prefix of every RTMPT tunnel's id, which a load balancer can route by. */
  readonly nodeId: string;
  readonly srt: SrtSettings;
  readonly rtspEndpoint: Endpoint | undefined;
  /** The default one is first. */
  readonly virtualHosts: readonly VirtualHostSettings[];
}

/**
 * The default adaptor's `folder` need not exist. A virtual host with an error is left out, and added to the findings.
 */
export async function readAdaptor(folder: string, scope: ServerScope, findings: Findings): Promise<AdaptorSettings> {
  const virtualHosts = await readVirtualHosts(folder, scope, findings);
  const layers = new Layers(await findings.open(folder, "Adaptor.xml", "Adaptor", scope.variables));
  const verifyClient = layers.find("SSL/SSLServerCtx/SSLVerifyClient");
  if (verifyClient !== undefined && !/^(none|false)$/i.test(verifyClient.text())) {
    throw verifyClient.error("asks for clients' certificates, which Afterglow cannot check; set it to none");
  }
  const endpoints = layers.list("HostPortList/HostPort").flatMap((setting) => parseEndpoints(setting, DEFAULT_PORT));
  const certificatePath = layers.find("SSL/SSLServerCtx/SSLCertificateFile")?.folder(folder);
  const keyPath = layers.find("SSL/SSLServerCtx/SSLCertificateKeyFile")?.folder(folder);
  const passphrase = layers.find("SSL/SSLServerCtx/SSLPassPhrase")?.text();
  const nodeId = layers.find("HTTPTunnel/NodeID");
  if (nodeId !== undefined && !/^[\w.-]{1,32}$/.test(nodeId.text())) {
    throw nodeId.error("should be up to 32 letters and digits");
  }
  const tunnelIdleSeconds = layers.find("HTTPTunnel/IdleTimeout")?.number("seconds", -1, 86_400) ?? 0;
  const isDefault = basename(folder).toLowerCase() === DEFAULT_ADAPTOR.toLowerCase();
  return {
    name: isDefault ? DEFAULT_ADAPTOR : basename(folder),
    endpoints: endpoints.length > 0
      ? endpoints
      : [{ host: undefined, port: DEFAULT_PORT, isSecure: false, chosenBy: "<HostPort>" }],
    certificate: certificatePath === undefined
      ? undefined
      : { certificatePath, keyPath: keyPath ?? certificatePath, passphrase },
    addresses: readAddressRules(layers),
    allowsRtmpe: layers.findSwitch("RTMP/RTMPE")?.enabled() ?? true,
    allowsTunnel: layers.find("HTTPTunnel/Enable")?.boolean() ?? true,
    tunnelIdleMs: 1000 * (tunnelIdleSeconds > 0 ? tunnelIdleSeconds : 60),
    nodeId: nodeId?.text() ?? "",
    srt: readSrt(layers),
    rtspEndpoint: parseOwnEndpoint(layers.find("RTSP/HostPort"), DEFAULT_RTSP_PORT),
    virtualHosts,
  };
}

async function readVirtualHosts(
  folder: string,
  scope: ServerScope,
  findings: Findings,
): Promise<VirtualHostSettings[]> {
  const usual = await findEntry(folder, DEFAULT_VIRTUAL_HOST) ?? join(folder, DEFAULT_VIRTUAL_HOST);
  const hosts: VirtualHostSettings[] = [];
  for (const hostFolder of new Set([usual, ...await foldersIn(folder)])) {
    // Not every subfolder is a virtual host: one may hold certificates.
    const files = await Promise.all(["Vhost.xml", "Application.xml"].map((name) => findEntry(hostFolder, name)));
    if (hostFolder !== usual && !files.some(Boolean)) continue;
    await findings.attempt(async () => {
      const host = await readVirtualHost(hostFolder, scope, findings);
      for (const other of hosts) {
        const name = host.hostnames.find((name) => other.hostnames.includes(name));
        if (name !== undefined) {
          throw new ConfigError(`${hostFolder}: ${name} also names ${other.name}; remove one <Alias>.`);
        }
      }
      hosts.push(host);
    });
  }
  return hosts;
}
