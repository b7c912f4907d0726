import assert from "node:assert/strict";
import { Admin } from "./support/admin.ts";
import { Chromium, watchPlaying } from "./support/browser.ts";
import { clip, publishers } from "./support/clients.ts";
import { follow, logIn, press, sees } from "./support/console.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { ADMIN_PASSWORD, TestServer } from "./support/server.ts";
import { WITH_FFMPEG } from "./support/transcoding.ts";

const MARKUP = `<img src=x onerror="alert(1)"><script>alert('2')`;

Deno.test("the console", async ({ step }) => {
  // Steps 1 and 2 of the guide's debugging session: start the server, and the console.
  await using server = await TestServer.start({
    ...WITH_FFMPEG,
    files: {
      "studio/main.asc": `application.onAppStart = function () {
        application.allowDebug = true;
        this.board = SharedObject.get("board", false);
        this.board.setProperty("topic", "Rehearsal");
        trace("The studio is open");
      };
      Client.prototype.say = function (text) { application.board.setProperty(text, text); trace(text); };
      Client.prototype.fail = function () { missing(); };`,
    },
  });
  await using browser = await Chromium.start();
  const page = await browser.open(new Admin(server).url(""));
  await using stack = new AsyncDisposableStack();

  await step("3: logs in, and keeps a wrong name as text", async () => {
    await page.getByLabel("Name").fill(MARKUP);
    await page.getByLabel("Password").fill("wrong");
    await press(page, "Log in");
    await page.getByText("The name or the password is wrong.").waitFor();
    assert.equal(await page.getByLabel("Name").inputValue(), MARKUP);
    await logIn(page, ADMIN_PASSWORD);
    await sees(page, "All is well");
    await sees(page, "Nothing is live");
    assert.equal(await page.evaluate("document.cookie"), "");
  });

  await step("4 and 5: starts the application, and selects it", async () => {
    await follow(page, "Applications", "aside");
    await follow(page, "studio");
    await press(page, "New instance…");
    await press(page, "New instance");
    await sees(page, "The studio is open");
    stack.use(publishers.ffmpeg(server.url("studio/camera"), await clip(), "-re -stream_loop -1"));
  });

  await step("6 to 9: lists the streams, and plays one in a pop-up", async () => {
    await follow(page, "Streams");
    await follow(page, "camera");
    await sees(page, /H\.264.*320×180/);
    await page.getByAltText("A recent picture of the stream").waitFor();
    await press(page, "Play Stream");
    await watchPlaying(page, { selector: "dialog video" });
    await press(page, "Close");
  });

  await step("10 and 11: shows a shared object, and its changes as text", async () => {
    await follow(page, "Shared Objects");
    await follow(page, "board");
    await sees(page, '"Rehearsal"');
    await stack.use(await Peer.connect(server, "studio")).call("say", MARKUP);
    await sees(page, MARKUP);
  });

  await step("12: closes the debug session", async () => {
    await press(page, "Close Debug");
    await server.logged(/A debug session has ended/);
    await page.getByText('"Rehearsal"').waitFor({ state: "detached" });
  });

  await step("marks an error with its line, and disconnects a client", async () => {
    const peer = stack.use(await Peer.connect(server, "studio", { flashVer: MARKUP }));
    await assert.rejects(peer.call("fail"));
    await follow(page, /^Live Log/);
    await sees(page, MARKUP);
    assert.equal(await page.locator(".log .error .source").textContent(), "main.asc:8");
    await follow(page, /^Clients/);
    await page.getByRole("row").filter({ hasText: MARKUP }).getByRole("button").click();
    await page.locator("dialog").getByRole("button", { name: "Disconnect" }).click();
    await peer.closed;
  });

  await step("charts the server, and leads from a stranger's name to its stream", async () => {
    stack.use(await Peer.publishing(server, "live", MARKUP));
    await follow(page, "Overview", "aside");
    await sees(page, /1 error in the last five minutes/);
    for (const name of ["Connections", "Bandwidth", "Flush window", "CPU", "Memory"]) {
      await page.getByRole("figure", { name }).locator("canvas").waitFor();
    }
    // The stream has no frames, so after a while it is also named among the problems.
    await page.getByRole("region", { name: "Live streams" }).getByRole("link").filter({ hasText: MARKUP }).click();
    await page.getByRole("heading", { name: MARKUP }).waitFor();
    assert.equal(await page.locator("main img, main script").count(), 0);
  });

  await step("says how to turn debugging on, and stops an instance", async () => {
    const peer = stack.use(await Peer.connect(server, "ball"));
    await follow(page, /^ball/, "aside");
    await follow(page, "_definst_");
    await follow(page, "Shared Objects");
    await page.locator("table").getByRole("link", { name: "ball" }).click();
    await sees(page, "<AllowDebugDefault>true</AllowDebugDefault>");
    await press(page, "Stop");
    await page.locator("dialog").getByRole("button", { name: "Stop" }).click();
    await peer.closed;
    await sees(page, "Not loaded");
  });

  await step("works under a proxy's prefix", async () => {
    const stop = new AbortController();
    await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
      const [, path] = request.url.split("/media/");
      if (path === undefined) return new Response(null, { status: 404 });
      const { method, headers } = request;
      const body = method === "POST" ? await request.bytes() : undefined;
      const signal = stop.signal;
      return await fetch(new Admin(server).url(path), { method, headers, body, signal, redirect: "manual" });
    });
    const tab = await browser.open(`http://127.0.0.1:${proxy.addr.port}/media/#/applications`);
    try {
      await logIn(tab, ADMIN_PASSWORD);
      await sees(tab, "studio");
    } finally {
      await tab.close();
      stop.abort();
    }
  });

  await step("logs out", async () => {
    await press(page, "Log out");
    await page.getByLabel("Password").waitFor();
    assert.equal(await page.evaluate("fetch('api/server').then(({ status }) => status)"), 401);
    assert.deepEqual(browser.errors, []);
  });
});
