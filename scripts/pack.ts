import { createHash } from "node:crypto";
import { join } from "node:path";
import { ENGINE_FLAGS } from "../src/packaging.ts";

/** Writes a shell script with an archive behind it: the staged files and this `deno`. */
export async function pack(stage: string, output: string): Promise<void> {
  if (Deno.build.os === "windows") {
    throw new Error("The packed form is a shell script: on Windows, build without --offline.");
  }
  await Deno.copyFile(Deno.execPath(), join(stage, "deno"));
  const names = (await Array.fromAsync(Deno.readDir(stage))).map(({ name }) => name).sort();
  // With numeric owners, the archive does not hold the name of the user who built it.
  const args = ["--numeric-owner", "-czf", "-", ...names];
  const tar = new Deno.Command("tar", { args, cwd: stage, stderr: "inherit" });
  const { success, stdout: archive } = await tar.output();
  if (!success) throw new Error("tar could not make the archive.");
  const id = createHash("sha256").update(archive).digest("hex").slice(0, 16);
  const lines = launcher(id, 0).split("\n").length;
  await Deno.writeTextFile(output, launcher(id, lines), { mode: 0o755 });
  await Deno.writeFile(output, archive, { append: true });
}

/**
 * It unpacks once, to the first place that this user alone can write and that allows programs, and ends in `exec` so that
 * signals reach the server. Whoever could write a folder above that place could swap it, so those are checked too; in a
 * sticky one, such as /tmp, nobody can. The rename makes the folder appear whole, however many copies start at once.
 */
function launcher(id: string, archiveLine: number): string {
  return `#!/bin/sh
# Afterglow, packed with the Deno runtime. A gzipped tar archive follows this script.
is_private() (
  [ -O "$1" ] && [ ! -k "$1" ] || exit 1
  while [ "$1" != / ]; do
    above=\${1%/*}
    set -- "\${above:-/}" "$@"
  done
  shared=$(find "$@" -prune \\( ! -user 0 ! -user "$me" -o ! -perm -1000 \\( -perm -020 -o -perm -002 \\) \\)) && [ -z "$shared" ]
)
unpacked() (
  PATH="$PATH:/usr/bin:/bin"
  umask 077
  me=$(id -u)
  for base in "\${XDG_CACHE_HOME:-\${HOME:-/dev/null}/.cache}/afterglow" "\${TMPDIR:-/tmp}/afterglow-$me"; do
    mkdir -p "$base" 2>/dev/null && [ ! -L "$base" ] && base=$(CDPATH= cd -P -- "$base" 2>/dev/null && pwd) || continue
    is_private "$base" || continue
    dir="$base/${id}"
    if [ ! -d "$dir" ]; then
      part=$(mktemp -d "$base/part.XXXXXX" 2>/dev/null) || continue
      mkdir "$part/${id}" && tail -n +${archiveLine} "$1" | tar -xzof - -C "$part/${id}" && mv "$part/${id}" "$base/" 2>/dev/null
      rm -rf "$part"
    fi
    [ ! -L "$dir" ] && [ -O "$dir" ] && [ -x "$dir/deno" ] && printf %s "$dir" && exit 0
  done
  exit 1
)
dir=$(unpacked "$0") || {
  echo "afterglow: Cannot unpack itself: set XDG_CACHE_HOME to a folder that this user alone can write, and can run programs from." >&2
  exit 1
}
DENO_NO_UPDATE_CHECK=1 DENO_DIR="$dir/cache" exec "$dir/deno" run ${ENGINE_FLAGS} --quiet --allow-all --no-config --no-lock --no-npm "$dir/afterglow.js" "$@"
`;
}
