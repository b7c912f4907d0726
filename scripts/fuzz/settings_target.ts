/** `fms.ini` and the XML files, with every setting that the manual lists. A mistake must be a finding, never an exception. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { Findings } from "../../src/config/findings.ts";
import { readRootSettings } from "../../src/config/settings/root_settings.ts";
import { readApplicationFolder } from "../../src/core/apps/application_folders.ts";
import { createScripting } from "../../src/scripting/host/script_host.ts";
import { rootOptionsOf } from "../../src/server.ts";
import { Folder } from "../../tests/support/server.ts";
import { mutate, mutateText } from "./mutate.ts";
import type { Random } from "./random.ts";
import type { Target } from "./target.ts";

/** By the manual's headings: the file, and the elements around its settings. */
const FILES: Record<string, readonly [path: string, around: string]> = {
  "Server.xml": ["conf/Server.xml", "Root/Server"],
  "Access": ["conf/Server.xml", "Root/Server"],
  "Adaptor.xml": ["conf/_defaultRoot_/Adaptor.xml", "Adaptor"],
  "Vhost.xml": ["conf/_defaultRoot_/_defaultVHost_/Vhost.xml", "VirtualHost"],
  "Sandbox": ["conf/_defaultRoot_/_defaultVHost_/Vhost.xml", "VirtualHost/Sandbox"],
  "Application.xml": ["applications/app/Application.xml", "Application"],
  "Users.xml": ["conf/Users.xml", "Root"],
  "Logger.xml": ["conf/Logger.xml", "Logger"],
};
const VALUES = [
  ..."true false -1 0 1.5 1e400 99999999999999999999 auto all :1935,-443 [::1]:0 :70000 10.0.0.0/8 10.0.0.0/99 ::/0"
    .split(" "),
  ..."*.a.test Allow,Deny a;b ;; a;C:\\b ${A} ${B} ${} ${%UNSET%} &#0; &amp; __proto__ <a>1</a> <![CDATA[1]]>".split(
    " ",
  ),
  "",
  "WIN 9,0,0,0",
];
const ATTRIBUTES = ["enable", "enabled", "name", "from", "to", "type"];
const INI = '# Comment\nA = 1;2 # note\nB = "${A}"\n[section]\nSERVER.ADMIN_USERNAME = admin\n';

async function documentedSettings(): Promise<{ path: string; names: string[] }[]> {
  const manual = await Deno.readTextFile(new URL("../../docs/settings.md", import.meta.url));
  return manual.split(/^#+ /m).flatMap((section) => {
    const [path, around] = FILES[section.split("\n")[0]] ?? [];
    const rows = path === undefined ? [] : [...section.matchAll(/^\| `([\w/]+)`/gm)];
    return rows.map(([, name]) => ({ path, names: `${around}/${name}`.split("/") }));
  });
}

function element([name, ...inner]: readonly string[], random: Random): string {
  if (inner.length > 0) return `<${name}>${element(inner, random)}</${name}>`;
  const attributes = ATTRIBUTES.filter(() => random.oneIn(4)).map((key) => ` ${key}="${random.pick(VALUES)}"`);
  return `<${name}${attributes.join("")}>${random.pick(VALUES)}</${name}>`.repeat(random.pick([1, 1, 2]));
}

export const settings: Target = async (stack) => {
  const root = stack.use(new Folder());
  const options = await rootOptionsOf({ root: root.path });
  const services = { runsScripts: true, scripting: createScripting(false) };
  const known = await documentedSettings();
  assert.ok(known.length > 0, "The manual lists no settings");
  return async (random) => {
    const { path, names } = random.pick(known);
    const xml = element(names, random);
    const encoded = new Uint8Array(Uint16Array.from(`\ufeff${xml}`, (letter) => letter.charCodeAt(0)).buffer);
    root.write({
      "applications/app/": "",
      "conf/fms.ini": random.oneIn(3) ? mutateText(INI, random, VALUES) : INI,
      [path]: random.oneIn(10) ? mutate(encoded, random) : random.oneIn(4) ? mutateText(xml, random, VALUES) : xml,
    });
    try {
      const findings = new Findings();
      const host = (await readRootSettings(options, findings))?.adaptors[0]?.virtualHosts[0];
      if (host?.applicationsFolder !== join(root.path, "applications")) return;
      await findings.attempt(() => readApplicationFolder(host, "app", services, findings));
    } finally {
      await Deno.remove(root.at(path));
    }
  };
};
