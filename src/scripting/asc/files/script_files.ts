import { basename, dirname, join, posix, relative } from "node:path";
import { systemReason } from "../../../config/text_file.ts";
import { FRAMEWORK_FILE, FRAMEWORK_PROBLEM } from "../missing.ts";
import { ScriptError } from "../script_error.ts";
import { MAX_ARCHIVE_BYTES, readArchive } from "./archive.ts";
import { ARCHIVE_EXTENSION, isLoadable, MAIN_EXTENSIONS, mainNames } from "./names.ts";
import { MAX_COMPILED_BYTES } from "./script_text.ts";

export interface ScriptFile {
  /** The path relative to the application's folder, for messages. */
  readonly name: string;
  /** Changes when the file does. */
  readonly version: string;
  read(): Uint8Array;
}

/**
 * The libraries that are built into the server. They win over Adobe's, which a copied script library may still contain.
 */
export type OwnLibrary = "netservices" | "webservices";

type Place = (path: string) => ScriptFile | undefined;

const OWN_LIBRARIES: ReadonlyMap<string, OwnLibrary> = new Map([
  ["netservices.asc", "netservices"],
  ["recordset.asc", "netservices"],
  ["webservices.asc", "webservices"],
  ["webservices/webservicesclasses.asc", "webservices"],
]);

/** Finds an application's scripts: in its archive, beside its main script, and in the script library. */
export class ScriptFiles {
  readonly main: ScriptFile;
  /** A warning about the archive, for the operator. */
  readonly warning: string | undefined;
  readonly #own: readonly Place[];
  readonly #library: readonly Place[];

  /** `mainPath` is a script or an archive. Throws a `ScriptError`. */
  constructor(application: string, folder: string, mainPath: string, libraryFolders: readonly string[]) {
    const onDisk = (place: string): Place => (path) => findOnDisk(place, path, folder);
    const found = onDisk(dirname(mainPath))(basename(mainPath));
    if (found === undefined) throw new ScriptError(relative(folder, mainPath), undefined, "it has gone");
    const folders = [...new Set([dirname(mainPath), folder, join(folder, "scripts")])].map(onDisk);
    this.#library = libraryFolders.map(onDisk);
    if (!mainPath.toLowerCase().endsWith(ARCHIVE_EXTENSION)) {
      this.main = found;
      this.#own = folders;
      return;
    }
    const archive = openArchive(found);
    const main = mainNames(application, MAIN_EXTENSIONS).map(archive).find(Boolean);
    if (main === undefined) throw new ScriptError(found.name, undefined, "it has no main.asc at its top");
    this.main = main;
    this.#own = [archive, ...folders];
    this.warning = archive("application.xml") &&
      `the Application.xml inside ${found.name} is not read; copy its settings to the one beside it`;
  }

  get secure(): ScriptFile | undefined {
    const names = MAIN_EXTENSIONS.map((extension) => `secure${extension}`);
    return findAmong(this.#own, names) ?? findAmong(this.#library, names);
  }

  /** Finds what `load(name)` refers to, or throws an `Error` that says why it cannot. */
  find(name: string): ScriptFile | OwnLibrary {
    const path = posix.normalize(name.replaceAll("\\", "/").replace(/^\/+/, ""));
    const named = posix.extname(path) === "" ? `${path}.asc` : path;
    const refuse = (problem: string) => new Error(`Cannot load ${JSON.stringify(name)}: ${problem}`);
    if (!isLoadable(named)) throw refuse("a script's name must end in .asc, .js, .ase, .as or .inc");
    // Other scripts still load a compiled script by its source's name.
    const names = [named, named.replace(/\.\w+$/, ".ase")];
    const found = findAmong(this.#own, names) ?? OWN_LIBRARIES.get(named.toLowerCase());
    if (found === undefined && FRAMEWORK_FILE.test(named)) throw refuse(`it ${FRAMEWORK_PROBLEM}`);
    const file = found ?? findAmong(this.#library, names);
    if (file === undefined) {
      throw refuse("it is neither beside the main script nor in the script library (ScriptLibPath)");
    }
    return file;
  }
}

function findAmong(places: readonly Place[], paths: readonly string[]): ScriptFile | undefined {
  for (const place of places) {
    for (const path of paths) {
      const file = place(path);
      if (file !== undefined) return file;
    }
  }
  return undefined;
}

function openArchive(archive: ScriptFile): Place {
  const files = new Map<string, ScriptFile>();
  for (const [path, bytes] of readArchive(archive.read(), archive.name)) {
    files.set(path.toLowerCase(), { name: `${archive.name}/${path}`, version: archive.version, read: () => bytes });
  }
  return (path) => files.get(path.toLowerCase());
}

/** Ignores letter case, because most scripts were written on Windows. */
function findOnDisk(place: string, path: string, applicationFolder: string): ScriptFile | undefined {
  const nameOf = (full: string) => relative(applicationFolder, full).replaceAll("\\", "/");
  const attempt = <T>(full: string, access: () => T): T | undefined => {
    try {
      return access();
    } catch (error) {
      if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return undefined;
      const isDenied = error instanceof Deno.errors.NotCapable;
      throw new ScriptError(
        nameOf(full),
        undefined,
        isDenied ? "it is outside the application's folder; --allow-read would grant it" : systemReason(error),
      );
    }
  };
  const stat = (full: string) => attempt(full, () => Deno.statSync(full));
  let full = join(place, path);
  if (stat(full) === undefined) {
    const elements = path.split("/");
    const climb = elements.lastIndexOf("..") + 1;
    full = elements.slice(climb).reduce((parent, element) => {
      const names = attempt(parent, () => [...Deno.readDirSync(parent)].map(({ name }) => name)) ?? [];
      const spelled = names.find((name) => name === element || name.toLowerCase() === element.toLowerCase());
      return join(parent, spelled ?? element);
    }, join(place, ...elements.slice(0, climb)));
  }
  const info = stat(full);
  if (!info?.isFile) return undefined;
  const limitBytes = Math.max(MAX_ARCHIVE_BYTES, MAX_COMPILED_BYTES);
  return {
    name: nameOf(full),
    version: `${info.ino} ${info.size} ${info.mtime?.getTime()} ${info.ctime?.getTime()}`,
    read() {
      const bytes = info.size <= limitBytes ? attempt(full, () => Deno.readFileSync(full)) : undefined;
      if (bytes !== undefined) return bytes;
      throw new ScriptError(nameOf(full), undefined, `it must be a file of at most ${limitBytes} bytes`);
    },
  };
}
