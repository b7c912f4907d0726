import { messageOf, quote } from "../../../base/text.ts";
import type { FileInfo } from "../../bridge/asc_messages.ts";
import { RequestError } from "../../bridge/channel.ts";
import type { Environment } from "../runtime/environment.ts";
import type { NativeClass, Property } from "../runtime/native_class.ts";
import { isFunction, type ScriptObject } from "../runtime/realm.ts";
import { OpenFile, type OpenMode } from "./open_file.ts";

interface ScriptFile {
  readonly self: ScriptObject;
  path: string;
  opened?: OpenFile;
}

const TYPES = ["text", "utf8", "binary"];
const MODES = ["read", "write", "readwrite", "append", "create"];

/** Defines `File`. As in FMS, an operation that the disk or a guard refuses returns `false`. We also log why. */
export function installFile(environment: Environment): void {
  const { realm, values } = environment;
  const attempt = <T>({ path }: ScriptFile, what: string, work: () => T): T | false => {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      environment.warn(`Cannot ${what} ${quote(path)}: ${messageOf(error)}`);
      return false;
    }
  };
  const infoOf = (file: ScriptFile): FileInfo =>
    attempt(file, "look at", () => environment.wait("fileInfo", { path: file.path }) as FileInfo) ||
    { kind: "none", isWritable: false };
  const reading = <T>(read: (opened: OpenFile, ...args: unknown[]) => T) => (file: ScriptFile, ...args: unknown[]) => {
    if (!file.opened?.mode.canRead) throw new Error(`${quote(file.path)} is not open for reading`);
    return read(file.opened, ...args);
  };
  const writing = (write: (opened: OpenFile, args: unknown[]) => void) => (file: ScriptFile, ...args: unknown[]) =>
    attempt(file, "write", () => {
      if (!file.opened?.mode.canWrite) throw new RequestError("it is not open for writing");
      write(file.opened, args);
      return true;
    });
  const targetOf = (file: ScriptFile, target: unknown) => {
    const path = files.stateOf(target)?.path ?? String(target);
    const isFolder = path.endsWith("/") || infoOf({ ...file, path }).kind === "folder";
    return isFolder ? below(path, file.path.split("/").findLast(Boolean) ?? "") : path;
  };
  const open = (file: ScriptFile, type: string, modeText: string) => {
    const { path } = file;
    const mode = parseMode(type, modeText);
    const write = (offset: number | undefined, bytes: Uint8Array, isEmptied = false) =>
      environment.wait("writeFile", { path, offset, isEmptied }, [bytes]) as number;
    const read = (offset: number) => environment.wait("readFile", { path, offset }) as Uint8Array;
    const opened = new OpenFile({ read, write }, type, modeText, mode);
    if (mode.canWrite) opened.position = write(mode.canAppend ? undefined : 0, new Uint8Array(0), mode.canReplace);
    // Scripts look for a file by opening it, so a missing one is not worth a warning.
    else if (infoOf(file).kind !== "file") return false;
    file.opened = opened;
    return true;
  };
  const can = (ability: keyof OpenMode): Property<ScriptFile> => ({ get: ({ opened }) => opened?.mode[ability] });
  const seek = (file: ScriptFile, position: number) => {
    if (file.opened === undefined || !(position >= 0 && position <= (infoOf(file).sizeBytes ?? 0))) return -1;
    return file.opened.position = Math.floor(position);
  };
  const files: NativeClass<ScriptFile> = environment.defineClass<ScriptFile>("File", {
    create: (self, path) => ({ self, path: String(path ?? "") }),
    properties: {
      name: { get: ({ path }) => path },
      exists: { get: (file) => infoOf(file).kind !== "none" },
      isFile: { get: (file) => infoOf(file).kind === "file" },
      isDirectory: { get: (file) => infoOf(file).kind === "folder" },
      isOpen: { get: ({ opened }) => opened !== undefined },
      length: { get: (file) => infoOf(file).kind === "folder" ? namesIn(file).length : infoOf(file).sizeBytes },
      creationTime: { get: (file) => values.toScript(infoOf(file).createdAt) },
      lastModified: { get: (file) => values.toScript(infoOf(file).modifiedAt) },
      canRead: { get: (file) => file.opened?.mode.canRead ?? infoOf(file).kind !== "none" },
      canWrite: { get: (file) => file.opened?.mode.canWrite ?? infoOf(file).isWritable },
      canAppend: can("canAppend"),
      canReplace: can("canReplace"),
      mode: { get: ({ opened }) => opened?.modeText },
      type: { get: ({ opened }) => opened?.type },
      position: { get: ({ opened }) => opened?.position, set: (file, position) => seek(file, Number(position)) },
    },
    methods: {
      open(file, type, mode) {
        file.opened = undefined;
        return attempt(file, "open", () => open(file, String(type ?? "text").toLowerCase(), String(mode ?? "read")));
      },
      close(file) {
        const wasOpen = file.opened !== undefined;
        file.opened = undefined;
        return wasOpen;
      },
      eof: ({ opened }) => !opened?.mode.canRead || opened.isAtEnd,
      read: reading((opened, count) => opened.read(Number(count ?? Infinity))),
      readByte: reading((opened) => opened.readByte()),
      readln: reading((opened) => opened.readLine()),
      readAll: reading((opened) => {
        const lines: string[] = [];
        while (!opened.isAtEnd) lines.push(opened.readLine());
        return realm.array(lines);
      }),
      write: writing((opened, parts) => opened.writeText(parts.map(String).join(""))),
      writeln: writing((opened, parts) => opened.writeText(`${parts.map(String).join("")}\n`)),
      writeAll: writing((opened, [lines]) =>
        opened.writeText(Array.from(lines as unknown[], (line) => `${line}\n`).join(""))
      ),
      writeByte: writing((opened, [byte]) => opened.write(Uint8Array.of(Number(byte)))),
      seek: (file, delta) => seek(file, (file.opened?.position ?? 0) + Number(delta)),
      // There is nothing to flush: each write has reached the operating system before it returns.
      flush: ({ opened }) => opened !== undefined,
      list(file, filter) {
        if (infoOf(file).kind !== "folder") return null;
        const paths = namesIn(file).map((name) => below(file.path, name));
        const wanted = paths.filter((path) => !isFunction(filter) || Reflect.apply(filter, file.self, [path]));
        return realm.array(wanted.map((path) => files.instantiate((self) => ({ self, path })).self));
      },
      mkdir: (file, name) =>
        attempt(
          file,
          "make a folder in",
          () => environment.wait("makeFolder", { path: below(file.path, String(name ?? "")) }),
        ),
      remove: (file) =>
        infoOf(file).kind !== "none" &&
        attempt(file, "remove", () => environment.wait("removeFile", { path: file.path }) === undefined),
      copyTo: (file, target) =>
        attempt(
          file,
          "copy",
          () => environment.wait("copyFile", { path: file.path, to: targetOf(file, target) }) === undefined,
        ),
      renameTo: (file, target) =>
        attempt(file, "rename", () => {
          if (file.opened !== undefined) throw new RequestError("it is open");
          const to = targetOf(file, target);
          environment.wait("renameFile", { path: file.path, to });
          file.path = to;
          return true;
        }),
      toString: ({ path }: ScriptFile) => path,
    },
  });
  const namesIn = (file: ScriptFile) =>
    attempt(file, "list", () => environment.wait("listFolder", { path: file.path }) as string[]) || [];
}

function below(folder: string, name: string): string {
  return folder === "" || folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

function parseMode(type: string, text: string): OpenMode {
  const words = text.toLowerCase().split(",").map((word) => word.trim());
  if (!TYPES.includes(type) || !words.every((word) => MODES.includes(word))) {
    throw new RequestError(`its type must be one of ${TYPES.join(", ")}, and its mode made of ${MODES.join(", ")}`);
  }
  const canAppend = words.includes("append");
  return {
    canRead: words.some((word) => word.startsWith("read")),
    canWrite: words.some((word) => word !== "read"),
    canAppend,
    canReplace: words.includes("create") && !canAppend,
  };
}
