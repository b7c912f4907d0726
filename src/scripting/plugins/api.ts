/** What a plug-in knows about a connection. Only `ip` and `protocol` can be trusted; the client supplies the rest. */
export interface PluginClient {
  /** Its address, such as `127.0.0.1` or `::1`. */
  readonly ip: string;
  /** How it is connected, such as `rtmp`. */
  readonly protocol: string;
  /** Its software. */
  readonly agent: string;
  /** The URL that it connected to, query included. */
  readonly url: string;
  /** The query of that URL. */
  readonly query: URLSearchParams;
  /** The web page that it runs in, or an empty string. */
  readonly pageUrl: string;
  /** The SWF file that it runs from, or an empty string. */
  readonly swfUrl: string;
}

/** The virtual host, application and instance that a request is about. */
export interface PluginScope {
  /** The virtual host's name, which is its folder's: `_defaultVHost_` unless there are others. */
  readonly virtualHost: string;
  /** The application's name. For the access plug-in, it need not exist. */
  readonly application: string;
  /** The instance's name. For an application with no script it is `_definst_`, and `name` has the whole path. */
  readonly instance: string;
}

/**
 * What the default export of `conf/plugins/access.ts` is given, for each connection and before any application sees it.
 * Returning `false`, calling `reject` or `redirect`, throwing or taking too long refuses; anything else admits.
 */
export interface AccessRequest extends PluginScope {
  /** Who is connecting. */
  readonly client: PluginClient;
  /** The client's own connect arguments. */
  readonly args: readonly unknown[];
  /** Refuses, and tells the client why. */
  reject(reason?: string): false;
  /** Refuses, and tells the client to try `url`. */
  redirect(url: string): false;
}

/** What the default export of `conf/plugins/file.ts` is given whenever a file is looked for. It returns a `FileAnswer`. */
export interface FileRequest extends PluginScope {
  /** The client that is asking, or `undefined` if a handler is. */
  readonly client: PluginClient | undefined;
  /** The stream's name, without its query, format prefix and extension. It never has `..` as a folder. */
  readonly name: string;
  /** The kind of file that the prefix or the extension asked for. */
  readonly format: "flv" | "mp3" | "mp4" | "id3";
  /** The extension that was given, or else the format's usual one, such as `.flv`. */
  readonly extension: string;
  /** What followed `?` in the name. */
  readonly query: URLSearchParams;
}

/**
 * A file, an HTTP resource that can be read by ranges, `false` for no such file, or `undefined` for the usual folders.
 */
export type FileAnswer =
  | { readonly path: string }
  | { readonly url: string; readonly headers?: Readonly<Record<string, string>> }
  | false
  | undefined;

/**
 * What the default export of `conf/plugins/authorization.ts` is given for each play, publish and recording, before the
 * application's own gate. It refuses as the access plug-in does.
 */
export interface AuthorizationRequest extends FileRequest {
  /** A client that publishes with a recording asks for `publish`, and then for `record`. */
  readonly action: "play" | "publish" | "record";
  /** Uses another stream than the one named; for `record`, another file. */
  rename(name: string): void;
  /** Refuses, and tells the client why. */
  reject(reason?: string): false;
}
