/** In the order of preference. Source comes first, since Adobe's bytecode often lies beside it. */
export const MAIN_EXTENSIONS: readonly string[] = [".asc", ".js", ".ase"];
export const ARCHIVE_EXTENSION = ".far";
export const ENTRY_EXTENSIONS: readonly string[] = [".asc", ".js", ARCHIVE_EXTENSION, ".ase"];

const LOADABLE = /\.(asc|js|ase|as|inc)$/i;
const OTHER_CODE = /\.(far|[cm]?ts|[cm]js|[jt]sx|wasm)$/i;
const CONFIGURATION = /^(application\.xml|allowed(html|swf)domains\.txt)$/i;

/**
 * `load` accepts only these extensions, and `File` cannot touch them, so a script cannot write code and then load it.
 */
export function isLoadable(name: string): boolean {
  return LOADABLE.test(name);
}

export function isCodeOrConfiguration(fileName: string): boolean {
  // Windows ignores trailing dots and spaces.
  const name = fileName.replace(/[. ]+$/, "");
  return LOADABLE.test(name) || OTHER_CODE.test(name) || CONFIGURATION.test(name);
}

/** The names that an application's main script may have, in lower case and in the order of preference. */
export function mainNames(application: string, extensions: readonly string[]): string[] {
  return extensions.flatMap((extension) => ["main", application.toLowerCase()].map((stem) => stem + extension));
}
