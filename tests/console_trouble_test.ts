/** The console must never show green when it is not, and must work on a phone and from the keyboard. */
import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Admin } from "./support/admin.ts";
import { Chromium, untilInPage } from "./support/browser.ts";
import { follow, logIn, press, sees } from "./support/console.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { count, edgeOf, keepPublishing, WITH_SECRET } from "./support/scaling.ts";
import { afterglow, exposing, handler, TestServer, VHOST } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 390, height: 700 };
const viewOf = (...path: string[]) => `#/applications/${[VHOST, ...path].map(encodeURIComponent).join("/")}`;

Deno.test("the console in trouble", async ({ step }) => {
  await using server = await TestServer.start({
    files: {
      "plain/": "",
      "edited/main.ts": exposing("version: () => 1"),
      "gated/main.ts": handler("app.onPublish(() => true);"),
      // A folder where the recording's file should go.
      "plain/streams/_definst_/show.flv/": "",
    },
    flags: [`--admin-port=${freePort()}`],
    env: WITH_SECRET,
  });
  const admin = new Admin(server);
  await using browser = await Chromium.start();
  const page = await browser.open(admin.url(""), { viewport: DESKTOP });
  await logIn(page);
  const go = (hash: string) => page.evaluate(`location.hash = ${JSON.stringify(hash)}`);
  const button = (name: string) => page.getByRole("button", { name, exact: true });
  const focusIs = (selector: string) =>
    untilInPage(page, `document.activeElement.matches(${JSON.stringify(selector)})`);
  const isFailed = async (name: string) =>
    new RegExp(`application_failed\\{.*application="${name}"\\} 1`).test((await admin.fetch("metrics")).text);
  const assertOnScreen = async (locator) => {
    const { x, y, width, height } = await locator.boundingBox();
    assert.ok(x >= 0 && x + width <= PHONE.width && y >= 0 && y + height <= PHONE.height, `${[x, y, width, height]}`);
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), PHONE.width);
  };

  await step("has a skip link", async () => {
    await sees(page, "All is well");
    await page.keyboard.press("Tab");
    await focusIs("a.skip");
    await page.keyboard.press("Enter");
    await focusIs("main");
  });

  await step("does not call a hung server well, and recovers with it", async () => {
    server.process.kill("SIGSTOP");
    try {
      await sees(page, "The server does not answer");
      assert.equal(await page.getByText("All is well").count(), 0);
      assert.ok(await button("Log out").isDisabled());
    } finally {
      server.process.kill("SIGCONT");
    }
    await sees(page, "All is well");
  });

  await step("keeps its session over a restart, and stores no token", async () => {
    const [{ value: token }] = await page.context().cookies();
    assert.ok(!server.text("conf/secrets/sessions.json").includes(token));
    await server.stop();
    await sees(page, "The server does not answer");
    await server.launch();
    await sees(page, "All is well");
  });

  await step(
    "shows a script that cannot load before any client comes, with file and line, until it is mended",
    async () => {
      server.write({ "edited/main.ts": exposing("version: (") });
      await sees(page, /main\.ts, line 3: SyntaxError/, ".verdict.error");
      assert.ok(await isFailed("edited"));
      const checking = afterglow(["check", "--root", server.root.path]);
      await checking.printed(/error .*edited\/main\.ts, line 3: SyntaxError/);
      await assert.rejects(checking.succeeds());
      await follow(page, "edited", ".verdict");
      await sees(page, "Cannot load");
      assert.ok(await button("New instance…").isDisabled());
      await press(page, "Reload");
      await sees(page, /does not start\. main\.ts, line 3: SyntaxError/, "dialog");
      await press(page, "Close");
      server.write({ "edited/main.ts": exposing("version: () => 2") });
      await sees(page, "Running");
      assert.ok(!await isFailed("edited"));
    },
  );

  await step("says where a Reload fails, and takes up the mended script for the next client", async () => {
    server.write({ "edited/main.ts": handler("\nmissing();") });
    await press(page, "Reload");
    await sees(page, /main\.ts, line 4: ReferenceError: missing is not defined/, "dialog");
    await press(page, "Close");
    await sees(page, "Cannot load");
    const { state, failure } = await admin.get("applications/edited");
    assert.deepEqual([state, failure.source], ["failed", { file: "main.ts", line: 4 }]);
    server.write({ "edited/main.ts": exposing("version: () => 3") });
    await using peer = await Peer.connect(server, "edited");
    assert.equal(await peer.call("version"), 3);
  });

  await step("reloads the chat unnoticed, and rolls back a typo in onConnect", async () => {
    await using ann = await browser.open(`http://127.0.0.1:${server.httpPort}/samples/chat.html?room=lobby`);
    await ann.fill("#nickname", "Ann");
    await ann.click("#join button");
    await sees(ann, "Ann", "#people");
    await using bob = await Peer.connect(server, "chat/lobby", {}, "Bob");
    await using cy = await Peer.connect(server, "chat/lobby", {}, "Cy");
    const say = async (words: string) => {
      assert.equal(await bob.call("say", words), true);
      await sees(ann, words, "#lines");
    };
    const source = server.text("applications/chat/main.ts");
    const line = source.split("\n").findIndex((text) => text.includes("people.set(")) + 1;
    await go(viewOf("chat"));
    server.write({ "chat/main.ts": source.replace("people.set(", "poeple.set(") });
    await press(page, "Reload, keep clients");
    await sees(
      page,
      new RegExp(`old one runs on\\. main\\.ts, line ${line}: onConnect .*poeple is not defined`),
      "dialog",
    );
    await sees(page, "Reload failed");
    await say("Still here");
    assert.equal(count(server, /\[chat\] Reloaded/), 0);

    server.write({ "chat/main.ts": source });
    await press(page, "Try again");
    await server.logged(/\[chat\] Reloaded/);
    await page.getByText("Reload failed").first().waitFor({ state: "detached" });
    await say("And again");
    const events = () => ann.locator("#lines .event").allTextContents();
    assert.deepEqual(await events(), ["You joined", "Bob joined", "Cy joined"]);

    // A refusal is no failure. Those who are refused leave in one update, and each is named.
    server.write({
      "chat/main.ts": source.replace('nickname.trim() === ""', 'nickname !== "Ann"').replace("3000", "500"),
    });
    await press(page, "Reload, keep clients");
    await Promise.all([bob.closed, cy.closed]);
    await until(async () => (await events()).length === 5);
    assert.deepEqual((await events()).slice(3), ["Bob left", "Cy left"]);
  });

  await step("marks an application that needs no publish key", async () => {
    await go("#/applications");
    await page.getByRole("row").filter({ hasText: "gated" }).getByText("No publish key").waitFor();
    assert.equal(await page.getByText("No publish key").count(), 1);
  });

  await using stack = new AsyncDisposableStack();
  const publish = async (on: TestServer, application: string, name: string) =>
    stack.use(keepPublishing(stack.use(await Peer.publishing(on, application, name))));
  const record = async (format: string, on = page) => {
    await press(on, "Record…");
    await on.getByLabel("Format").selectOption(format);
    await press(on, "Record");
  };
  const relay = async (url: string, label = "", on = page) => {
    await press(on, "Relay…");
    await on.getByLabel("Publish this stream to").fill(url);
    await on.getByLabel("Label").fill(label);
    await press(on, "Relay");
  };
  const job = (text: string, on = page) => on.locator(".jobs li").filter({ hasText: text });

  await step("shows a failed recording as failed, beside an MP4 one that runs", async () => {
    await publish(server, "plain", "show");
    await go(viewOf("plain", "_definst_", "streams", "live:show"));
    await record("flv");
    await job("Recording to FLV").getByText("Failed", { exact: true }).waitFor();
    await sees(page, "Recording failed", "table");
    assert.equal(await page.getByText("Rec", { exact: true }).count(), 0);
    await follow(page, "Overview", "aside");
    await sees(page, "The FLV recording has failed", ".verdict.error");
    await follow(page, "plain/show", ".verdict");
    await record("mp4");
    await job("Recording to MP4").getByText("Running").waitFor();
    await press(page, "Dismiss");
    await sees(page, /^Live$/, "table");
    await sees(page, /^Rec$/, "table");
    assert.deepEqual((await admin.get("streams")).items[0].recordings.map(({ format }) => format), ["mp4"]);
  });

  await step("keeps a form's input after an error, and gives the focus back", async () => {
    await relay("rtmp://127.0.0.1/no-name", "Main");
    await sees(page, "The URL should end in a stream name", "dialog");
    assert.equal(await page.getByLabel("Publish this stream to").inputValue(), "rtmp://127.0.0.1/no-name");
    await page.getByLabel("Publish this stream to").fill(server.url("live/first-key"));
    await page.keyboard.press("Enter");
    await job("Main").waitFor();
    await untilInPage(page, `document.activeElement.textContent === "Relay…"`);
  });

  await step("tells two relays to one host apart, with their rates and with errors in words", async () => {
    await relay(server.url("live/second-key"));
    for (const name of ["Main", "Relay 2"]) await job(name).getByText(/[1-9][\d.]* k?b\/s · .* so far/).waitFor();
    await relay(server.url("vod/third-key"));
    await job("Relay 3").getByText(/^The other server refused the stream: .*\(NetStream\.Publish\.BadName\)$/)
      .waitFor();
    await sees(page, "Relay 2 of 3", "table");
    assert.doesNotMatch(await page.locator(".jobs").innerText(), /-key/);
  });

  await step("finds a stream by the name that it shows, and disables what cannot work", async () => {
    assert.ok(await button("Play Stream").isDisabled());
    for (let number = 1; number <= 7; number++) await publish(server, "live", `cam${number}`);
    await follow(page, "Overview", "aside");
    await sees(page, /Relay 3 is failing/, ".verdict");
    await page.getByLabel("Search Live streams").fill("live/cam1");
    await until(async () => await page.locator("tbody tr").count() === 1);
    await follow(page, "live/cam1");
    await sees(page, "Recording is off in this application");
    assert.ok(await button("Record…").isDisabled());
  });

  await step("fits a phone", async () => {
    await page.setViewportSize(PHONE);
    await follow(page, "cam2");
    await focusIs("[aria-label=cam2]");
    await assertOnScreen(page.getByRole("heading", { name: "cam2" }));
    await go(viewOf("plain", "_definst_", "streams", "live:show"));
    assert.ok((await job("Relay 3").locator("p").boundingBox()).width > 200);

    await using viewer = await Peer.playing(server, "live/lobby", "none");
    await go(viewOf("live", "lobby", "clients"));
    await button("Disconnect").waitFor();
    await assertOnScreen(button("Disconnect"));
    await press(page, "Disconnect");
    await page.locator("dialog").getByRole("button", { name: "Disconnect" }).click();
    await viewer.closed;
    // Its button has gone with its row.
    await focusIs(".card[aria-label=Clients]");
    await page.setViewportSize(DESKTOP);
  });

  await step("lists the applications that an edge serves", async () => {
    await using edge = await edgeOf([server]);
    await using tab = await browser.open(new Admin(edge).url("#/applications"));
    await logIn(tab);
    await sees(tab, "No client has used this edge yet");
    await using _viewer = await Peer.playing(edge, "live", "cam1");
    await follow(tab, "live");
    await sees(tab, "Runs at the origin");
  });
  await stack.disposeAsync();

  await step("names the node that runs a job, and shows a cluster without NATS", async () => {
    await using nats = await Nats.start();
    await using owner = await nats.node({ "plain/": "" });
    await using other = await nats.node({ "plain/": "" });
    await until(() => [owner, other].every((node) => count(node, /is in the cluster/) === 2));
    await using encoder = await Peer.publishing(owner, "plain", "show");
    using _frames = keepPublishing(encoder);
    await using _viewer = await Peer.playing(other, "plain", "show");
    await using tab = await browser.open(new Admin(other).url(viewOf("plain", "_definst_", "streams", "live:show")));
    await logIn(tab);
    await record("flv", tab);
    await relay(server.url("live/from-cluster"), "", tab);
    for (const name of ["Recording to FLV", "Relay 1"]) {
      await job(name, tab).getByText("Running").waitFor();
      await job(name, tab).getByText(`the node 127.0.0.1:${owner.port}`).waitFor();
    }
    await follow(tab, "Overview", "aside");
    nats.process.kill("SIGKILL");
    await sees(tab, /NATS at .* does not answer/, ".verdict.error");
  });

  await step("says that a session has ended when the password has changed", async () => {
    server.setup.env = { ...WITH_SECRET, AFTERGLOW_ADMIN_PASSWORD: "another password" };
    await server.restart();
    await page.getByText("Your session has ended").waitFor();
    await logIn(page, "another password");
    await sees(page, "No client is connected");
    assert.deepEqual(browser.errors, []);
  });
});
