/** FMS scripts: `XML`, `LoadVars`, sockets, Remoting and SOAP, against servers on loopback. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { withClass } from "../src/base/amf/values.ts";
import { decodePacket, encodePacket } from "../src/scripting/asc/web/remoting_packet.ts";
import { ScriptConsole, serveScript, serveWeb } from "./support/fms.ts";
import { settings } from "./support/server.ts";
import { Events } from "./support/waiting.ts";

const granting = (host: string) => ({ flags: [`--allow-net=${host}`] });

Deno.test("XML is Flash's DOM", async () => {
  await using server = await serveScript("XMLNode.prototype.text = function () { return this.firstChild.nodeValue; };");
  await using script = await ScriptConsole.open(server);
  for (
    const [code, expected] of [
      [
        `x = new XML(); x.ignoreWhite = true; x.parseXML('<?xml version="1.0"?>\\n<a xmlns:p="u" k="&lt;"> <p:b>1 &amp; 2</p:b> <c/></a>');
         a = x.firstChild; [x.status, a.nodeName, a.nodeType, a.attributes.k, a.childNodes.length, a.firstChild.text()]`,
        [0, "a", 1, "<", 2, "1 & 2"],
      ],
      ["b = a.firstChild; [b.prefix, b.localName, b.namespaceURI, b.nextSibling === a.lastChild, b.parentNode === a]", [
        "p",
        "b",
        "u",
        true,
        true,
      ]],
      [
        `d = x.createElement("d"); d.attributes.q = '"'; d.appendChild(x.createTextNode("<"));
         a.insertBefore(d, b); b.removeNode(); a.appendChild(d.cloneNode(false)); String(x)`,
        '<?xml version="1.0"?><a xmlns:p="u" k="&lt;"><d q="&quot;">&lt;</d><c /><d q="&quot;" /></a>',
      ],
      ["[new XML('<a>').status, new XML(' <a/>').childNodes.length, x instanceof XMLNode]", [-9, 2, true]],
    ] as const
  ) await script.gives(code, expected);
  await script.run("me.name = function (document) { return document.firstChild.nodeName }; 0");
  assert.equal(await script.peer.call("name", await script.run("x")), "a");
});

Deno.test("LoadVars and XML reach granted hosts only, redirects included", async () => {
  let strayRequests = 0;
  await using stranger = serveWeb(() => new Response(String(++strayRequests)));
  await using web = serveWeb(async (request) => {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/missing") return new Response("a=1", { status: 404 });
    const location = { "/moved": "/form", "/loop": "/loop", "/away": stranger.url }[pathname];
    if (location) return new Response(null, { status: 307, headers: { location } });
    if (pathname === "/xml") return new Response(`<got>${await request.text()}</got>`);
    const seen = [request.method, search, await request.text(), request.headers.get("x-key")].join("|");
    return new Response(new URLSearchParams({ seen, onLoad: "replaced" }));
  });
  await using server = await serveScript(
    `function ask(url, method) {
      var out = new LoadVars(), back = new LoadVars();
      out.a = "é &"; out.addRequestHeader("X-Key", "k");
      back.onHTTPStatus = function (status) { this.status = status; };
      back.onLoad = function (ok) { say("loaded", ok, this.status, this.seen); };
      out.sendAndLoad(url, back, method);
    }`,
    {
      ...granting(web.host),
      files: { "app/Application.xml": settings("<HTTP><Redirect><Max>2</Max></Redirect></HTTP>") },
    },
  );
  await using script = await ScriptConsole.open(server);
  const FAILED = [false, 0, undefined];
  for (
    const [url, method, expected] of [
      [`${web.url}/moved`, "POST", [true, 200, "POST||a=%C3%A9%20%26|k"]],
      [`${web.url}/form?b=1`, "GET", [true, 200, "GET|?b=1&a=%C3%A9%20%26||k"]],
      [`${web.url}/missing`, "GET", [false, 404, undefined]],
      [`${web.url}/loop`, "GET", FAILED],
      [`${web.url}/away`, "GET", FAILED],
      [`${stranger.url}/?password=hunter2`, "GET", FAILED],
      [`file://${server.at("app/main.asc")}`, "GET", FAILED],
    ] as const
  ) {
    await script.run(`ask("${url}", "${method}")`);
    assert.deepEqual(await script.heard("loaded"), expected, url);
  }
  await server.logged(/redirected more than 2 times/);
  await server.logged(/--allow-net would grant it/);
  assert.equal(strayRequests, 0);
  assert.doesNotMatch(server.log, /hunter2/);
  await script.run(`var back = new XML(); back.onLoad = function (ok) { say("xml", ok, String(this)) };
    new XML("<q>é</q>").sendAndLoad("${web.url}/xml", back)`);
  assert.deepEqual(await script.heard("xml"), [true, "<got><q>é</q></got>"]);
});

Deno.test("XMLSocket and XMLStreams cut their messages, and need a grant and an end tag", async () => {
  const sockets = new Events<Socket>(() => "");
  const listener = createServer((socket) => sockets.add(socket.on("error", () => {}))).listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await using server = await serveScript(
    `function open(socket, host) {
      socket.onConnect = function (ok) { say("connect", ok); this.send(new XML("<hi/>")); };
      socket.onXML = function (xml) { say("xml", xml.firstChild.nodeName); };
      socket.onClose = function () { say("close"); };
      return socket.connect(host, ${port});
    }`,
    granting(`127.0.0.1:${port}`),
  );
  await using script = await ScriptConsole.open(server);
  for (
    const [kind, hello, reply, names] of [
      ["XMLSocket", "<hi />\0", `<a/>\0<b>é</b>\0${"x".repeat(5000)}`, ["a", "b"]],
      ["XMLStreams", "<hi />", `<stream:stream><a><a/></a> <b/><c>${"x".repeat(5000)}`, ["stream:stream", "a", "b"]],
    ] as const
  ) {
    await script.gives(`open(new ${kind}(), "127.0.0.1")`, true);
    assert.deepEqual(await script.heard("connect"), [true]);
    const socket = await sockets.take(() => true);
    assert.equal(String(await once(socket, "data")), hello);
    socket.write(reply);
    for (const name of names) assert.deepEqual(await script.heard("xml"), [name]);
    await script.heard("close");
    await server.logged(/more than 4096 characters came without an end/);
    socket.destroy();
  }
  await script.run('open(new XMLSocket(), "localhost")');
  assert.deepEqual(await script.heard("connect"), [false]);
  await server.logged(/--allow-net would grant it/);
  await once(listener.close(), "close");
});

Deno.test("netservices.asc calls a Remoting gateway, with credentials, sessions, faults and record sets", async () => {
  const requests: unknown[] = [];
  await using web = serveWeb(async (request) => {
    const { headers, bodies } = decodePacket(await request.bytes());
    if (bodies[0].target === "shop.crash") return new Response("<html>");
    requests.push([
      new URL(request.url).search,
      headers.map(({ value }) => value),
      bodies.map(({ target, value }) => [target, value]),
    ]);
    const rows = withClass(
      { serverInfo: { totalCount: 1, columnNames: ["id", "name"], initialData: [[1, "tea"]] } },
      "RecordSet",
    );
    return new Response(encodePacket({
      headers: [{ name: "AppendToGatewayUrl", mustUnderstand: false, value: "?session=1" }],
      bodies: bodies.map(({ target, response }) => ({
        target: `${response}/${target === "shop.buy" ? "onStatus" : "onResult"}`,
        response: "null",
        value: target === "shop.buy" ? { code: "Shut" } : rows,
      })),
    }) as BodyInit);
  });
  await using server = await serveScript(
    `load("NetServices.asc");
     NetServices.setDefaultGatewayUrl("${web.url}/gateway");
     gateway = NetServices.createGatewayConnection();
     gateway.setCredentials("ann", "pw");
     shop = gateway.getService("shop", {
       list_Result: function (rows) { say("rows", rows.getLength(), rows.getItemAt(0)); },
       onStatus: function (info) { say("status", info.code); }
     });`,
    granting(web.host),
  );
  await using script = await ScriptConsole.open(server);
  await script.run("shop.list(1, 'a'); shop.buy()");
  assert.deepEqual([await script.heard("rows"), await script.heard("status")], [[1, { id: 1, name: "tea" }], ["Shut"]]);
  await script.run("gateway.call('plain', { onResult: function () { say('plain') } })");
  await script.heard("plain");
  const credentials = [{ userid: "ann", password: "pw" }];
  assert.deepEqual(requests, [["", credentials, [["shop.list", [1, "a"]], ["shop.buy", []]]], [
    "?session=1",
    credentials,
    [["plain", []]],
  ]]);
  await script.run("shop.crash()");
  assert.deepEqual(await script.heard("status"), ["NetConnection.Call.BadVersion"]);
});

Deno.test("WebService calls the operations of a WSDL, and reports faults to the script and its Log", async () => {
  const wsdl = await Deno.readTextFile(new URL("fixtures/accounts.wsdl", import.meta.url));
  const envelope = (body: string, status = 200) =>
    new Response(
      `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${body}</s:Body></s:Envelope>`,
      { status },
    );
  await using web = serveWeb(async (request) => {
    if (request.method === "GET") {
      return new Response(wsdl.replace("http://accounts.example.com", new URL(request.url).origin));
    }
    const isRight = request.headers.get("soapaction") === '"urn:accounts/Login"' &&
      />ann &amp; co</.test(await request.text());
    return isRight
      ? envelope(
        '<LoginResponse xmlns="urn:accounts"><LoginResult><id>7</id><role>a</role></LoginResult></LoginResponse>',
      )
      : envelope("<s:Fault><faultcode>s:Server</faultcode><faultstring>Unknown</faultstring></s:Fault>", 500);
  });
  await using server = await serveScript(
    `load("webservices.asc");
     function watched(call) {
       call.onResult = function (value) { say("result", value); };
       call.onFault = function (fault) { say("fault", fault.faultstring); };
     }`,
    granting(web.host),
  );
  await using script = await ScriptConsole.open(server);
  await script.run(`var log = new Log(Log.BRIEF, "soap"); log.onLog = function (text) { say("log", text) };
    service = new WebService("${web.url}/?wsdl", log); service.onLoad = function () { say("load") };
    watched(service.Login("ann & co", 3))`);
  await script.heard("load");
  assert.deepEqual(await script.heard("result"), [{ id: 7, role: ["a"] }]);
  assert.match((await script.heard("log"))[0], /^soap: Loaded the WSDL/);
  for (const [call, fault] of [["Login('bob')", "Unknown"], ["Other()", "The service has no operation Other"]]) {
    await script.run(`watched(service.${call})`);
    assert.deepEqual(await script.heard("fault"), [fault]);
  }
});
