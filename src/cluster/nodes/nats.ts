/** The store, on NATS JetStream. It is a bundle of its own, which only a node of a cluster loads. */

import { jetstream, JetStreamApiCodes, JetStreamApiError, type JetStreamClient } from "@nats-io/jetstream";
import { type KV, type KvEntry, Kvm } from "@nats-io/kv";
import { connect, credsAuthenticator, headers, type NatsConnection } from "@nats-io/transport-node";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { checkServerIdentity, type ConnectionOptions } from "node:tls";
import { withDeadline } from "../../base/timers.ts";
import type { NatsSettings } from "../../config/settings/cluster_settings.ts";
import type { Bucket, Store, Stored } from "./store.ts";

const CONNECT_TIMEOUT_MS = 5000;
const REQUEST_TIMEOUT_MS = 2000;
const LIST_TIMEOUT_MS = 30_000;
const RECONNECT_AFTER_MS = 500;
const PING_EVERY_MS = 2000;
const REPLICAS = 3;
const MAX_CONSUMER_ATTEMPTS = 10;
const NEXT_ATTEMPT_MS = 150;
/** Room for a message's headers, which count against the server's limit. */
const HEADER_BYTES = 256;
/** In older NATS versions, a replicated stream checks the expected revision before it has applied pending writes. */
const FIRST_ATOMIC_VERSION = "2.9.21";

interface Stoppable {
  stop(): void;
}

/** `warn` is passed in because this separate bundle has no log of its own. */
export async function openStore(
  { servers, user, password, token, credsPath, tls }: NatsSettings,
  warn: (message: string) => void,
): Promise<Store> {
  const connection = await connect({
    name: "afterglow",
    servers: [...servers],
    user,
    pass: password,
    token,
    tls: tls && { ...tls, ...identityOfAddresses(servers) },
    authenticator: credsPath === undefined ? undefined : credsAuthenticator(await Deno.readFile(credsPath)),
    timeout: CONNECT_TIMEOUT_MS,
    pingInterval: PING_EVERY_MS,
    reconnectTimeWait: RECONNECT_AFTER_MS,
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true,
  });
  return new NatsStore(connection, warn);
}

/**
 * When the NATS client connects to an IP address, it gives TLS no name, and the certificate is checked against
 * `localhost`. The client also does not say which server it is connecting to, so any listed address is accepted.
 */
function identityOfAddresses(servers: readonly string[]): Pick<ConnectionOptions, "host" | "checkServerIdentity"> {
  const addresses = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, "")).filter((host) => isIP(host) !== 0);
  if (addresses.length === 0) return {};
  return {
    host: addresses[0],
    checkServerIdentity(name, certificate) {
      const faults = (isIP(name) === 0 ? [name] : addresses).map((host) => checkServerIdentity(host, certificate));
      return faults.includes(undefined) ? undefined : faults[0];
    },
  };
}

class NatsStore implements Store {
  isConnected = true;
  connections = 1;
  readonly #connection: NatsConnection;
  readonly #jetStream: JetStreamClient;
  readonly #warn: (message: string) => void;

  constructor(connection: NatsConnection, warn: (message: string) => void) {
    this.#connection = connection;
    this.#jetStream = jetstream(connection, { timeout: REQUEST_TIMEOUT_MS });
    this.#warn = warn;
    this.#followStatus();
  }

  async bucket(name: string, lifeMs: number): Promise<Bucket> {
    const manager = new Kvm(this.#jetStream);
    // A direct read may be answered by a replica that is behind.
    const create = (replicas: number) => manager.create(name, { ttl: lifeMs, allow_direct: false, replicas });
    if (this.#connection.info?.cluster === undefined) return this.#bucketOf(name, await create(1));
    try {
      return this.#bucketOf(name, await create(REPLICAS));
    } catch (error) {
      if (!(error instanceof JetStreamApiError)) throw error;
      const kv = await create(1);
      // Another node may have made it meanwhile, with all its replicas.
      if ((await kv.status()).replicas === 1) {
        this.#warn(
          `The bucket ${name} has one replica, since NATS cannot keep ${REPLICAS} (${error.message}): ` +
            `once it can, raise those of the stream KV_${name}`,
        );
      }
      return this.#bucketOf(name, kv);
    }
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  #bucketOf(name: string, kv: KV): Bucket {
    const whenConnected = <T>(request: () => Promise<T>) =>
      this.isConnected ? request() : Promise.reject(new Error("there is no connection to NATS"));
    const connection = this.#connection;
    // With `beforeRevision`, a value that has been written meanwhile is kept.
    const purge = async (key: string, beforeRevision?: number) => {
      const { streams } = await this.#jetStream.jetstreamManager(false);
      await streams.purge(`KV_${name}`, { filter: `$KV.${name}.${key}`, seq: beforeRevision });
    };
    return {
      get maxValueBytes() {
        return maxValueBytesOf(connection);
      },
      get: (key) => whenConnected(async () => storedOf(await kv.get(key))),
      put: (key, value, revision) => whenConnected(() => this.#write(name, key, value, revision)),
      delete: (key, revision) => whenConnected(async () => void await this.#write(name, key, undefined, revision)),
      purge: (key) => whenConnected(() => purge(key)),
      expireMarkers: (ageMs) =>
        whenConnected(async () => {
          for (const { key, operation, revision, created } of await this.#list(kv, ">")) {
            if (operation !== "PUT" && Date.now() - created.getTime() >= ageMs) await purge(key, revision + 1);
          }
        }),
      keys: (prefix) =>
        whenConnected(async () =>
          (await this.#list(kv, `${prefix}.*`)).filter(({ operation }) => operation === "PUT").map(({ key }) => key)
        ),
      watch: async (watcher) => {
        const entries = await whenConnected(() => this.#consume(() => kv.watch()));
        // A failed watch just stops. The node notices that when it no longer sees its own heartbeat.
        (async () => {
          for await (const entry of entries) watcher(entry.key, storedOf(entry));
        })().catch(() => {});
        return () => discard(entries);
      },
    };
  }

  /**
   * The entries whose keys match, without their values. The history has each key once, as a bucket keeps one entry for
   * each. `kv.keys` is not used because, when it finds no keys, it gives no way to delete its consumer.
   */
  async #list(kv: KV, pattern: string): Promise<KvEntry[]> {
    const wanted = { key: pattern, headers_only: true };
    const listing = await this.#consume(() => kv.history(wanted));
    // A listing whose server dies would otherwise wait for ever, and hold up the saving of its object.
    return await withDeadline(
      Array.fromAsync(listing),
      LIST_TIMEOUT_MS,
      () => new Error("NATS did not finish a listing"),
    )
      .finally(() => discard(listing));
  }

  /**
   * A NATS cluster may place a consumer on a dead server, so further attempts start while the first is still pending.
   */
  async #consume<Entries extends Stoppable>(start: () => Promise<Entries>): Promise<Entries> {
    if (this.#connection.info?.cluster === undefined) return await start();
    const decided = new AbortController();
    const attempts = Array.from({ length: MAX_CONSUMER_ATTEMPTS }, async (_, at) => {
      await sleep(at * NEXT_ATTEMPT_MS, undefined, { signal: decided.signal });
      return await start();
    });
    const first = await Promise.any(attempts).catch(() => attempts[0]);
    decided.abort();
    for (const attempt of attempts) attempt.then((entries) => entries === first || discard(entries), () => {});
    return first;
  }

  /** Like the NATS client's `put` and `delete`, which cannot set a message id. Without `value`, it deletes the key. */
  async #write(bucket: string, key: string, value?: Uint8Array, revision?: number): Promise<number | undefined> {
    const { version = "" } = this.#connection.info ?? {};
    if (value !== undefined && value.length > maxValueBytesOf(this.#connection)) {
      throw new Error(`it has ${value.length} bytes, and NATS's max_payload is less`);
    }
    const fields = headers();
    if (value === undefined) fields.set("KV-Operation", "DEL");
    // On older servers, writes that expect the same revision share a message id, so NATS drops all but the first as
    // duplicates. Revision 0 gets no id: it is checked correctly, and can occur again.
    const needsId = Boolean(revision) && version.localeCompare(FIRST_ATOMIC_VERSION, "en", { numeric: true }) < 0;
    const receipt = await this.#jetStream.publish(`$KV.${bucket}.${key}`, value, {
      headers: fields,
      expect: { lastSubjectSequence: revision },
      msgID: needsId ? `over-${revision}` : undefined,
    }).catch(ignoreConflict);
    return receipt?.duplicate ? undefined : receipt?.seq;
  }

  async #followStatus(): Promise<void> {
    for await (const { type } of this.#connection.status()) {
      if (type === "disconnect") this.isConnected = false;
      if (type !== "reconnect") continue;
      this.isConnected = true;
      this.connections++;
    }
  }
}

/**
 * Stops a watch and deletes its consumer. Otherwise the consumer would count against the account's limit for 5 more
 * minutes. The NATS client has no public way to do this.
 */
function discard(entries: Stoppable): void {
  entries.stop();
  (entries as { _data?: { delete(): Promise<boolean> } })._data?.delete().catch(() => {});
}

function maxValueBytesOf({ info }: NatsConnection): number {
  return (info?.max_payload ?? Infinity) - HEADER_BYTES;
}

function storedOf(entry: KvEntry | null): Stored {
  return { value: entry?.operation === "PUT" ? entry.value : undefined, revision: entry?.revision ?? 0 };
}

function ignoreConflict(error: unknown): undefined {
  const conflicts: number[] = [
    JetStreamApiCodes.StreamWrongLastSequence,
    JetStreamApiCodes.StreamWrongLastSequenceUnknown,
  ];
  if (error instanceof JetStreamApiError && conflicts.includes(error.code)) return undefined;
  throw error;
}
