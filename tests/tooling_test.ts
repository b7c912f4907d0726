/** The scripts that prepare a machine for the tests. */
import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Process } from "./support/processes.ts";
import { Folder, REPOSITORY } from "./support/server.ts";

const POLICY = "usr/sbin/policy-rc.d";
const WANTED = "etc/systemd/system/multi-user.target.wants";

/** Does what the packages' own scripts do: it enables each service, and starts it unless the policy forbids that. */
const APT_GET = `#!/bin/sh
case "$*" in *update) exit 0;; esac
cd "$DPKG_ROOT"
for service in nginx nats-server; do
  touch lib/systemd/system/$service.service ${WANTED}/$service.service
  ${POLICY} $service start; [ $? = 101 ] || touch started
done
eval "$ENDING"
`;

function machine(files = {}) {
  const root = new Folder();
  root.write({ "bin/apt-get": APT_GET, "usr/sbin/": "", "lib/systemd/system/": "", [`${WANTED}/`]: "", ...files });
  Deno.chmodSync(root.at("bin/apt-get"), 0o755);
  return root;
}

function install(root: Folder, ending = "") {
  return new Process("sh", [`${REPOSITORY}/scripts/install_packages.sh`, "nginx nats-server", "nginx", "nats-server"], {
    env: { DPKG_ROOT: root.path, PATH: `${root.at("bin")}:${Deno.env.get("PATH")}`, ENDING: ending },
  }).exited;
}

const namesIn = (root: Folder, folder: string) => [...Deno.readDirSync(root.at(folder))].map(({ name }) => name);

Deno.test("installing test clients starts and enables no service, even if it fails or is interrupted", async () => {
  for (const [ending, status] of [["", 0], ["exit 100", 100], ["kill -TERM $PPID", 1]] as const) {
    using root = machine();
    assert.equal(await install(root, ending), status);
    assert.ok(root.has("lib/systemd/system/nginx.service") && !root.has("started"));
    assert.deepEqual([namesIn(root, WANTED), namesIn(root, "usr/sbin")], [[], []]);
  }
});

Deno.test("installing test clients keeps the machine's own policy and services, even after it was killed", async () => {
  using root = machine({
    [POLICY]: "its own",
    "lib/systemd/system/nginx.service": "",
    [`${WANTED}/nginx.service`]: "",
  });
  assert.equal(await install(root), 0);
  assert.deepEqual(namesIn(root, WANTED), ["nginx.service"]);
  await install(root, "kill -KILL $PPID");
  assert.equal(await install(root), 0);
  assert.deepEqual(namesIn(root, "usr/sbin"), ["policy-rc.d"]);
  assert.equal(Deno.readTextFileSync(root.at(POLICY)), "its own");
});

Deno.test("freePort() gives no port twice, across processes too, and none that the kernel hands out", async () => {
  const script =
    `import { freePort } from "./scripts/tools.ts"; console.log(Array.from({ length: 200 }, freePort).join())`;
  const ports = Array.from({ length: 200 }, freePort);
  const other = await new Process(Deno.execPath(), ["eval", script], { cwd: REPOSITORY }).succeeds();
  assert.equal(new Set([...ports, ...other.split(",").map(Number)]).size, 400);
  const [first, last] = Deno.readTextFileSync("/proc/sys/net/ipv4/ip_local_port_range").split(/\s+/).map(Number);
  assert.deepEqual(ports.filter((port) => port >= first && port <= last), []);
  Deno.listen({ hostname: "127.0.0.1", port: ports[0] }).close();
});
