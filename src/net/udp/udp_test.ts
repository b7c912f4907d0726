import assert from "node:assert/strict";
import { until } from "../../../tests/support/waiting.ts";
import { Listener } from "../listener.ts";
import { tunedPathSettled } from "../tuned/tuned_port.ts";
import { bindUdp } from "./bind_udp.ts";
import { MAX_DATAGRAM_BYTES } from "./udp_socket.ts";

for (const isPortable of [true, false]) {
  const path = isPortable ? "portable" : "tuned";

  Deno.test(`${path} UDP: datagrams of mixed sizes and addresses keep their bounds and order, and can be answered`, async () => {
    const [near, echo, other] = await Promise.all(
      [isPortable, isPortable, !isPortable].map((is) => bindUdp("127.0.0.1", 0, is)),
    );
    const answers = new Map([[echo.address.port, []], [other.address.port, []]]);
    for (const socket of [echo, other]) socket.receive((bytes, from) => socket.send(bytes, from));
    near.receive((bytes, { ip, port }) => answers.get(port).push(`${ip} ${bytes.length} ${bytes.at(-1)}`));
    const sizes = [500, 500, 500, 20, 500, 1200, 1200, 1, 1, MAX_DATAGRAM_BYTES, ...Array(70).fill(100)];
    const reused = new Uint8Array(2 * MAX_DATAGRAM_BYTES);
    near.send(reused, echo.address);
    near.send(reused, { ip: "127.0.0.1", port: 0 });
    for (const { address } of [echo, other]) {
      sizes.forEach((size, at) => near.send(reused.fill(at).subarray(0, size), address));
    }
    await until(() => answers.values().every(({ length }) => length >= sizes.length));
    const expected = sizes.map((size, at) => `127.0.0.1 ${size} ${at}`);
    for (const got of answers.values()) assert.deepEqual(got, expected);

    near.send(Uint8Array.of(7), echo.address);
    const last = new Promise((resolve) => echo.receive((bytes) => resolve(bytes[0])));
    near.close();
    assert.equal(await last, 7);
    for (const socket of [near, echo, other]) socket.close();
    await tunedPathSettled();
  });

  Deno.test(`${path} UDP: a listener takes one number for TCP and UDP, and says when it is in use`, async () => {
    const options = { host: "127.0.0.1", protocol: "test", chosenBy: "--test-port", isPortable };
    const both = await Listener.open({ ...options, port: 0, transports: ["tcp", "udp"] });
    assert.equal(both.udp.address.port, both.port);
    for (const transport of ["tcp", "udp"]) {
      await assert.rejects(
        Listener.open({ ...options, port: both.port, transports: [transport] }),
        /in use.*--test-port/,
      );
    }
    await both.close();
    await tunedPathSettled();
  });
}
