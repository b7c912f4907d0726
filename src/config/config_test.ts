import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Folder, settings } from "../../tests/support/server.ts";
import { Findings } from "./findings.ts";
import { mayReach, NO_GRANTS } from "./grants.ts";
import { applicationSettings, readApplicationFiles } from "./settings/application_settings.ts";
import { ConfigError, decodeText } from "./text_file.ts";
import { parseIni, Variables } from "./variables.ts";

async function read(xml: string | Uint8Array, name = "app") {
  using folder = new Folder();
  folder.write({ [`${name}/Application.xml`]: xml });
  const variables = new Variables(new Map([["DIR", "media\\é"]]));
  const files = await readApplicationFiles(folder.at(name), variables, new Findings());
  const nothing = { server: undefined, virtualHost: undefined, defaults: undefined, isStreamingOnly: false };
  const { streams: _, objects: __, ...rest } = applicationSettings(
    { root: "/root", variables, ...nothing },
    files,
    false,
  );
  return rest;
}

const CLEAN = `<?xml version="1.0"?>\n${
  settings(
    "\n<StreamManager><AllowPublish>false</AllowPublish><VirtualDirectory><Streams>é;${DIR}</Streams></VirtualDirectory></StreamManager>",
  )
}`;
const utf16 = (text: string) => new Uint8Array(Uint16Array.from(text, (character) => character.charCodeAt(0)).buffer);

Deno.test("Application.xml means the same however it was saved or typed", async () => {
  const clean = await read(CLEAN);
  assert.deepEqual([clean.allowPublish, clean.virtualDirectories], [false, [{
    prefix: ["é"],
    folder: "/root/media/é",
    key: "",
    isOperators: false,
  }]]);
  const variants = [
    `\ufeff${CLEAN}`,
    `\n  ${CLEAN}`,
    CLEAN.replaceAll("\n", "\r\n"),
    utf16(`\ufeff${CLEAN}`),
    utf16(CLEAN),
    Uint8Array.from(CLEAN, (character) => character.charCodeAt(0)),
    CLEAN.replaceAll("AllowPublish", "allowpublish").replace("false", " False ").replace("${DIR}", " ${dir}"),
    CLEAN.replace("<AllowPublish>", "<AllowRecord/><Live><GracePeriod> </GracePeriod></Live><AllowPublish>"),
  ];
  for (const variant of variants) assert.deepEqual(await read(variant), clean);
});

Deno.test("a mistake in Application.xml is named by file, line and cause", async () => {
  const cases = [
    [CLEAN.replace("false", "never"), /Application\.xml, line 3: <AllowPublish> should be true or false/],
    [CLEAN.replace("DIR", "OTHER"), /line 3: <Streams> uses \$\{OTHER\}; define it in conf\/fms\.ini/],
    [CLEAN.replace("${DIR}", "C:\\media"), /line 3: <Streams> names the Windows folder C:\\media/],
    [CLEAN.replace("é;", ""), /line 3: <Streams> should be a prefix/],
    [CLEAN.replace("</StreamManager>", ""), /line 3: Missing end tag/],
    [settings("<MaxAppIdleTime>1,5</MaxAppIdleTime>"), /line 1: <MaxAppIdleTime> should be a number of seconds/],
    ["<VirtualHost/>", /should be <Application>/],
    ["", /line 1: /],
  ] as const;
  for (const [xml, message] of cases) await assert.rejects(read(xml), { name: "ConfigError", message });
});

Deno.test("a mistake in XML quotes no part of a secret", async () => {
  const passwords = ["a&hidden;", "a<hidden>", "a<hidden", "a<b hidden='' hidden=''>"];
  const faults = [...passwords.map((text) => `<Password>${text}</Password>`), "<Url>rtmp://a/b?c&hidden;</Url>"];
  for (const fault of faults) {
    await assert.rejects(read(settings(fault)), { name: "ConfigError", message: /^(?!.*hidden).*line 1: .*&amp;/ });
  }
});

Deno.test("FMS's own live and vod keep their restrictions, which their files do not state", async () => {
  const rules = async (name: string) =>
    Object.entries(await read(settings(""), name)).filter(([key]) => key.startsWith("allow")).map(([, value]) => value);
  assert.deepEqual([await rules("app"), await rules("live"), await rules("vod")], [[true, true, true], [
    true,
    false,
    false,
  ], [false, false, false]]);
});

Deno.test("fms.ini keeps semicolons and quoted spaces, and any bytes are read or refused with a ConfigError", async () => {
  assert.deepEqual([...parseIni('# note\n\n a = x;y=z \nB=" q # " # note\nC=\nD=a#b #c  # note', "")], [
    ["A", "x;y=z"],
    ["B", " q # "],
    ["C", ""],
    ["D", "a#b #c"],
  ]);
  await fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      try {
        parseIni(decodeText(bytes), "");
      } catch (error) {
        assert.ok(error instanceof ConfigError, error as Error);
      }
    }),
    { seed: 9, numRuns: 1000 },
  );
});

Deno.test("a host grant covers its host, its port if it names one, and with a star its subdomains", () => {
  const grants = { ...NO_GRANTS, net: ["Example.com:443", "*.live.example", "[::1]"] };
  const cases = [
    ["example.com", 443, true],
    ["example.com", 80, false],
    ["a.example.com", 443, false],
    ["a.live.example", 1, true],
    ["alive.example", 1, false],
    ["[::1]", 1935, true],
  ] as const;
  for (const [host, port, expected] of cases) assert.equal(mayReach(grants, host, port), expected, `${host}:${port}`);
});

Deno.test("an XML file is read in the code page that it declares", () => {
  assert.match(
    decodeText(Uint8Array.of(...new TextEncoder().encode('<?xml version="1.0" encoding="GBK"?>'), 0xd6, 0xd0)),
    /中$/,
  );
});
