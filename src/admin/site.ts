import type { Topology } from "../cluster/topology.ts";
import type { AdminSettings } from "../config/settings/admin_settings.ts";
import type { Guard } from "../core/access/guard.ts";
import type { MemoryWatch } from "../core/memory/memory_watch.ts";
import { getLog, quote } from "../log/log.ts";
import type { Exchange } from "../net/http/exchange.ts";
import { sendEmbedded } from "../web/embedded_files.ts";
import type { Accounts } from "./access/accounts.ts";
import { basicCredentialsOf, sessionCookie, sessionTokenOf } from "./access/credentials.ts";
import { type Login, Logins } from "./access/logins.ts";
import { checkHost, checkOrigin } from "./access/origin.ts";
import { SESSION_SECONDS } from "./access/sessions.ts";
import { replyJson } from "./api/route.ts";
import { serveApi } from "./api/router.ts";
import { serveFms } from "./fms/service.ts";
import type { Monitor } from "./monitor/monitor.ts";
import { type AdminContext, openAdminContext } from "./operations/admin_context.ts";
import { Scope } from "./operations/scope.ts";
import { CONSOLE_ASSETS, CONSOLE_PAGE, loginPage, OPEN_ASSETS } from "./pages.ts";
import { AdminError, missing } from "./problem.ts";

const COMMON_HEADERS = {
  "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
    "connect-src 'self'; media-src blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
  // With `no-referrer`, a form's `Origin` would be null.
  "Referrer-Policy": "same-origin",
  "Cache-Control": "no-store",
};
const HTML = { "Content-Type": "text/html; charset=utf-8" };

const log = getLog("server");

export interface AdminParts {
  readonly settings: AdminSettings;
  readonly accounts: Accounts;
  readonly guard: Guard;
  readonly monitor: Monitor;
  readonly memoryWatch: MemoryWatch;
  readonly topology: Topology;
}

/** Routes the requests of the admin port, and decides who may make each. */
export class Site {
  readonly #parts: AdminParts;
  readonly #logins: Logins;
  readonly #admin: AdminContext;

  constructor(parts: AdminParts) {
    this.#parts = parts;
    this.#logins = new Logins(parts.accounts, parts.guard);
    this.#admin = openAdminContext(parts);
  }

  async serve(exchange: Exchange): Promise<void> {
    const { settings, guard } = this.#parts;
    Object.assign(exchange.commonHeaders, COMMON_HEADERS);
    try {
      await guard.checkAddress(settings.addresses, exchange.socketInfo.ip, "connect");
      checkHost(exchange, settings.hostnames);
      await this.#route(exchange);
    } catch (error) {
      refuse(exchange, AdminError.from(error));
    }
  }

  close(): void {
    this.#logins.close();
    this.#admin.close();
  }

  async #route(exchange: Exchange): Promise<void> {
    const { path, request: { method }, socketInfo: { ip } } = exchange;
    const isRead = method === "GET" || method === "HEAD";
    // A link from anywhere may lead to these two, and they show nothing by themselves.
    if (isRead && (path === "/" || path === "/login")) return await this.#showPage(exchange);
    checkOrigin(exchange);
    if (isRead && OPEN_ASSETS.has(path)) return await sendEmbedded(exchange, OPEN_ASSETS.get(path)!);
    if (method === "POST" && path === "/login") return await this.#logIn(exchange);
    if (method === "POST" && path === "/logout") return await this.#logOut(exchange);
    if (path.startsWith("/admin/")) {
      // Its GETs change things, so it takes nothing that a browser would send by itself.
      return await serveFms(exchange, {
        allows: this.#parts.settings.allowsCommand,
        logIn: async (name, password) => new Scope(this.#admin, await this.#logins.withPassword(ip, name, password)),
      });
    }
    const login = await this.#identify(exchange);
    if (login === undefined) throw new AdminError("unauthorized", "Log in, with HTTP Basic or at /login.");
    const scope = new Scope(this.#admin, login);
    if (path.startsWith("/api/")) return await serveApi(exchange, scope);
    if (isRead && path === "/metrics") return await (await import("./metrics.ts")).serveMetrics(exchange, scope);
    if (isRead && CONSOLE_ASSETS.has(path)) return await sendEmbedded(exchange, CONSOLE_ASSETS.get(path)!);
    missing("There is nothing here. The console is at /, and the API is described at /api/openapi.json.");
  }

  async #identify(exchange: Exchange): Promise<Login | undefined> {
    const { ip } = exchange.socketInfo;
    const [token, credentials] = [sessionTokenOf(exchange), basicCredentialsOf(exchange)];
    return (token === undefined ? undefined : await this.#logins.withSession(ip, token)) ??
      (credentials && await this.#logins.withPassword(ip, ...credentials));
  }

  async #showPage(exchange: Exchange): Promise<void> {
    if (exchange.path === "/login") {
      const hasEnded = new URLSearchParams(exchange.query).has("ended");
      return exchange.reply(200, HTML, loginPage("", hasEnded ? "Your session has ended. Log in again." : undefined));
    }
    const token = sessionTokenOf(exchange);
    const login = token && await this.#logins.withSession(exchange.socketInfo.ip, token);
    if (login) exchange.reply(200, HTML, CONSOLE_PAGE);
    else exchange.reply(303, { Location: "login" });
  }

  async #logIn(exchange: Exchange): Promise<void> {
    const { ip } = exchange.socketInfo;
    const form = new URLSearchParams(new TextDecoder().decode(exchange.request.body));
    const name = form.get("name") ?? "";
    try {
      const login = await this.#logins.withPassword(ip, name, form.get("password") ?? "");
      const token = await this.#logins.openSession(login);
      log.info(`The administrator ${quote(name)} has logged in from ${ip}`);
      exchange.reply(303, { Location: "./", "Set-Cookie": sessionCookie(exchange, token, SESSION_SECONDS) });
    } catch (error) {
      const { code, status, message } = AdminError.from(error);
      // A 401 would have to offer HTTP Basic.
      exchange.reply(code === "unauthorized" ? 403 : status, HTML, loginPage(name, message));
    }
  }

  async #logOut(exchange: Exchange): Promise<void> {
    await this.#logins.closeSession(sessionTokenOf(exchange) ?? "");
    exchange.reply(303, { Location: "login", "Set-Cookie": sessionCookie(exchange, "", 0) });
  }
}

function refuse(exchange: Exchange, { code, status, message }: AdminError): void {
  if (exchange.hasAnswered) return exchange.abort();
  // A browser would answer the offer with a dialog of its own, over the console.
  const isConsole = exchange.header("x-requested-with") !== undefined || sessionTokenOf(exchange) !== undefined ||
    exchange.header("sec-fetch-site") === "same-origin";
  if (code === "unauthorized" && !isConsole) {
    exchange.commonHeaders["WWW-Authenticate"] = 'Basic realm="Afterglow", charset="UTF-8"';
  }
  if (exchange.path.startsWith("/api/")) replyJson(exchange, status, { error: { code, message } });
  else exchange.refuse(status, message);
}
