import { createHash } from "node:crypto";
import { join } from "node:path";

/** Writes a shell script with an archive behind it: the staged files and this `deno`. */
export async function pack(stage: string, output: string): Promise<void> {
  if (Deno.build.os === "windows") {
    throw new Error("The packed form is a shell script: on Windows, build without --offline.");
  }
  await Deno.copyFile(Deno.execPath(), join(stage, "deno"));
  const names = (await Array.fromAsync(Deno.readDir(stage))).map(({ name }) => name).sort();
  const tar = new Deno.Command("tar", { args: ["-czf", "-", ...names], cwd: stage, stderr: "inherit" });
  const { success, stdout: archive } = await tar.output();
  if (!success) throw new Error("tar could not make the archive.");
  const id = createHash("sha256").update(archive).digest("hex").slice(0, 16);
  const lines = launcher(id, 0).split("\n").length;
  await Deno.writeTextFile(output, launcher(id, lines), { mode: 0o755 });
  await Deno.writeFile(output, archive, { append: true });
}

/**
 * It unpacks once, to the first place that this user alone can write and that allows programs, and ends in `exec` so that
 * signals reach the server. The rename makes the folder appear whole, however many copies start at once.
 */
function launcher(id: string, archiveLine: number): string {
  return `#!/bin/sh
# Afterglow, packed with the Deno runtime. A gzipped tar archive follows this script.
unpacked() (
  PATH="$PATH:/usr/bin:/bin"
  umask 077
  for base in "\${XDG_CACHE_HOME:-\${HOME:-/dev/null}/.cache}/afterglow" "\${TMPDIR:-/tmp}/afterglow-$(id -u)"; do
    mkdir -p "$base" 2>/dev/null && [ ! -L "$base" ] && [ -O "$base" ] && chmod 700 "$base" || continue
    dir="$base/${id}"
    if [ ! -d "$dir" ]; then
      part=$(mktemp -d "$base/part.XXXXXX" 2>/dev/null) || continue
      mkdir "$part/${id}" && tail -n +${archiveLine} "$1" | tar -xzof - -C "$part/${id}" && mv "$part/${id}" "$base/" 2>/dev/null
      rm -rf "$part"
    fi
    [ -x "$dir/deno" ] && printf %s "$dir" && exit 0
  done
  exit 1
)
dir=$(unpacked "$0") || {
  echo "afterglow: Cannot unpack itself: set XDG_CACHE_HOME to a folder that this user can write and run programs from." >&2
  exit 1
}
DENO_NO_UPDATE_CHECK=1 DENO_DIR="$dir/cache" exec "$dir/deno" run --quiet --allow-all --no-config --no-lock --no-npm "$dir/afterglow.js" "$@"
`;
}
