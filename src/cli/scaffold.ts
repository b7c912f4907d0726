import { join } from "node:path";
import { encodeUtf8 } from "../base/bytes.ts";
import { isRoot, writeMissing } from "../config/root.ts";
import { ConfigError } from "../config/text_file.ts";
import { embeddedUrl, TYPE_FILES } from "../packaging.ts";
import { writeRoot } from "../server.ts";
import { parseFlags, rootFrom, UsageError } from "./usage.ts";

const MAIN = `import type { Application } from "afterglow";

// This runs once for each instance, so its locals are that room's state.
export default function (app: Application) {
  app.onConnect((client) => {
    client.expose({
      greet: (name: string) => \`Hello, \${name}! Clients here: \${app.clients.length}.\`,
    });
  });

  // Start jobs here, such as stream.record() or stream.pushTo(url).
  app.onLive((stream) => console.log(stream.name, "is live"));

  // A gate here would decide who may publish, in place of the server's publish key:
  // app.onPublish((client, stream) => stream.query.get("token") === "...");
}
`;

const SETTINGS =
  `<!-- It admits everyone, so it lets no client store anything. Change that once onConnect decides who comes in. -->
<Application>
  <SharedObjManager>
    <ClientAccess>false</ClientAccess>
  </SharedObjManager>
</Application>
`;

/** Deno's language server reads the first, and editors without it read the second. */
const DENO_CONFIG = { imports: { afterglow: "./afterglow.d.ts" } };
const TS_CONFIG = {
  compilerOptions: {
    strict: true,
    noEmit: true,
    target: "esnext",
    module: "esnext",
    moduleResolution: "bundler",
    allowImportingTsExtensions: true,
    paths: { afterglow: ["./afterglow.d.ts"] },
  },
};

export async function init(args: readonly string[]): Promise<void> {
  const { values, positionals: [folder] } = parseFlags(args, { root: { type: "string" } }, 1);
  const root = await rootFrom(folder ?? values.root);
  const written = await writeRoot(root);
  console.log("%s", written === 0 ? `${root} has all its files already.` : `Wrote ${written} files to ${root}.`);
}

export async function newApplication(args: readonly string[]): Promise<void> {
  const { values, positionals: [name] } = parseFlags(args, { root: { type: "string" } }, 1);
  if (name === undefined || !/^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u.test(name)) {
    throw new UsageError("new needs a name of letters, digits, dots, hyphens and underscores");
  }
  const root = await rootFrom(values.root);
  if (!await isRoot(root)) await writeRoot(root);
  const folder = join(root, "applications", name);
  if (await Deno.lstat(folder).then(() => true, () => false)) {
    throw new ConfigError(`${folder} exists already: choose another name.`);
  }
  const sources = await Promise.all(TYPE_FILES.map((path) => Deno.readTextFile(embeddedUrl(path))));
  const files = {
    "main.ts": MAIN,
    "Application.xml": SETTINGS,
    "afterglow.d.ts": sources.join("\n").replace(/^import type .*\n+/gm, ""),
    "deno.json": `${JSON.stringify(DENO_CONFIG, null, 2)}\n`,
    "tsconfig.json": `${JSON.stringify(TS_CONFIG, null, 2)}\n`,
  };
  await writeMissing(
    root,
    new Map(Object.entries(files).map(([file, text]) => [join("applications", name, file), encodeUtf8(text)])),
  );
  console.log(
    "%s",
    `Wrote ${
      join(folder, "main.ts")
    }. With the server running, try:\n  afterglow call rtmp://localhost/${name} greet '"World"'`,
  );
}
