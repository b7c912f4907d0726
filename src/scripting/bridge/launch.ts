/** What the server tells a sandbox process on its command line. It holds no secret. */
export interface Launch {
  /** Real paths. */
  readonly read: string[];
  readonly write: string[];
  readonly dataFolder: string;
  readonly net: true | string[];
  readonly env: string[];
  readonly memoryBytes: number;
  readonly gateMs: number;
  /** Set if the application has an FMS (`.asc`) script. */
  readonly asc?: AscLaunch;
  /** `load` only checks the script's syntax, and runs none of it. */
  readonly isCheck?: boolean;
}

export interface AscLaunch {
  readonly application: string;
  /** `ScriptLibPath`. */
  readonly libraryFolders: readonly string[];
}

export const OUT_OF_MEMORY_STATUS = 70;
