import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { SecretFiles } from "../../config/secrets.ts";
import { Sessions } from "./sessions.ts";

const ACCOUNT = { name: "admin", secret: "stored-password" };
const find = (account = ACCOUNT) => () => Promise.resolve(account);

function conf() {
  const path = Deno.makeTempDirSync();
  const files = new SecretFiles(path);
  return {
    path,
    files,
    start: () => new Sessions(files),
    [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }),
  };
}

Deno.test("a session outlasts a restart, but not its logout at any server of the root", async () => {
  using root = conf();
  const first = root.start();
  const [token, other] = await Promise.all([first.open(ACCOUNT), first.open(ACCOUNT)]);
  assert.equal(await root.start().accountOf(token, find()), ACCOUNT);
  await root.start().close(token);
  assert.deepEqual([await first.accountOf(token, find()), await first.accountOf(other, find())], [undefined, ACCOUNT]);
});

Deno.test("nothing in the file logs in, and only its owner can read it", async () => {
  using root = conf();
  const token = await root.start().open(ACCOUNT);
  const text = Deno.readTextFileSync(root.files.pathOf("sessions"));
  assert.ok(!text.includes(token) && !text.includes(ACCOUNT.secret));
  for (const [word] of text.matchAll(/[\w-]+/g)) assert.equal(await root.start().accountOf(word, find()), undefined);
  assert.equal(Deno.statSync(root.files.pathOf("sessions")).mode & 0o77, 0);
});

Deno.test("a session ends for good with a change of password, and after 12 hours", async () => {
  using root = conf();
  const sessions = root.start();
  const [changed, aged] = [await sessions.open(ACCOUNT), await sessions.open(ACCOUNT)];
  assert.equal(await sessions.accountOf(changed, find({ ...ACCOUNT, secret: "new" })), undefined);
  assert.equal(await sessions.accountOf(changed, find()), undefined);
  const [stored] = await root.files.readSessions();
  assert.equal(Math.round((stored.untilMs - Date.now()) / 3_600_000), 12);
  await root.files.writeSessions([{ ...stored, untilMs: Date.now() - 1 }]);
  assert.equal(await sessions.accountOf(aged, find()), undefined);
});

Deno.test("sessions work with a damaged file, and with a folder that cannot be written", async () => {
  using root = conf();
  await root.start().open(ACCOUNT);
  Deno.writeTextFileSync(root.files.pathOf("sessions"), '{ "formatVersion": 1, "sessions": [null] }');
  assert.equal(await root.start().accountOf(await root.start().open(ACCOUNT), find()), ACCOUNT);

  const sessions = new Sessions(new SecretFiles(join(root.files.pathOf("sessions"), "not-a-folder")));
  const token = await sessions.open(ACCOUNT);
  assert.equal(await sessions.accountOf(token, find()), ACCOUNT);
  await sessions.close(token);
  assert.equal(await sessions.accountOf(token, find()), undefined);
});

Deno.test("sessions stored in the first format open", async () => {
  using root = conf();
  const fixture = fileURLToPath(new URL("../../../tests/fixtures/stored/sessions-1/sessions.json", import.meta.url));
  Deno.mkdirSync(join(root.path, "secrets"));
  Deno.copyFileSync(fixture, root.files.pathOf("sessions"));
  assert.equal(await root.start().accountOf("the-stored-token", find()), ACCOUNT);
});
