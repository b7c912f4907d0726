import type { FileOrigin } from "../storage/clips.ts";
import { type ConnectAddress, DEFAULT_INSTANCE, renamed, type StreamAddress } from "./address.ts";
import type { ClientInfo } from "./client_info.ts";

export type StreamAction = "play" | "publish" | "record";

export interface PluginScope {
  readonly virtualHost: string;
  readonly application: string;
  readonly instance: string;
}

/** The client for whom something is done. */
export interface Caller {
  readonly info: ClientInfo;
  readonly address: ConnectAddress;
}

/** The operator's plug-ins, each of which may be absent. Each rejects with a `Refusal` when it denies or fails. */
export interface Plugins {
  access?(scope: PluginScope, caller: Caller, args: readonly unknown[]): Promise<void>;
  /** Resolves to a new name for the stream, or to `undefined` to keep the name. */
  authorize?(
    scope: PluginScope,
    caller: Caller | undefined,
    address: StreamAddress,
    action: StreamAction,
  ): Promise<string | undefined>;
  /** Resolves to `false` if there is no such file, or to `undefined` if the usual folders are to be searched. */
  findFile?(
    scope: PluginScope,
    caller: Caller | undefined,
    address: StreamAddress,
  ): Promise<FileOrigin | false | undefined>;
}

/** Calls the plug-ins on behalf of one application. */
export class ApplicationPlugins {
  readonly #plugins: Plugins;
  readonly #scope: Omit<PluginScope, "instance">;
  readonly #isScripted: boolean;

  constructor(plugins: Plugins, scope: Omit<PluginScope, "instance">, isScripted: boolean) {
    this.#plugins = plugins;
    this.#scope = scope;
    this.#isScripted = isScripted;
  }

  get authorizes(): boolean {
    return this.#plugins.authorize !== undefined;
  }

  /** Whether a plug-in decides anything by the name of a stream or a file. */
  get seesNames(): boolean {
    return this.authorizes || this.#plugins.findFile !== undefined;
  }

  /** Resolves to the stream to use. The query stays with it, for the checks that follow. */
  async authorize(action: StreamAction, address: StreamAddress, caller: Caller | undefined): Promise<StreamAddress> {
    const name = await this.#plugins.authorize?.(this.#scopeOf(address), caller, address, action);
    if (name === undefined) return address;
    return { ...renamed(address, [], name), instance: this.#isScripted ? address.instance : [], query: address.query };
  }

  async findFile(address: StreamAddress, caller: Caller | undefined): Promise<FileOrigin | false | undefined> {
    return await this.#plugins.findFile?.(this.#scopeOf(address), caller, address);
  }

  #scopeOf({ instance: [folder] }: StreamAddress): PluginScope {
    const instance = this.#isScripted && folder !== undefined ? decodeURIComponent(folder) : DEFAULT_INSTANCE;
    return { ...this.#scope, instance };
  }
}
