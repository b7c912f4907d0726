import { quote } from "../../log/log.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { Scope } from "../operations/scope.ts";
import { AdminError } from "../problem.ts";
import { METHODS } from "./methods.ts";
import { Parameters } from "./parameters.ts";
import { failureXml, successXml } from "./reply.ts";

export interface FmsAccess {
  allows(method: string): boolean;
  logIn(name: string, password: string): Promise<Scope>;
}

const XML = { "Content-Type": "text/xml; charset=utf-8" };

/** Serves FMS's HTTP API. As in FMS, a failure has status 200 and the level `error`. */
export async function serveFms(exchange: Exchange, access: FmsAccess): Promise<void> {
  const { path, query, request } = exchange;
  const form = new URLSearchParams(`${query}&${new TextDecoder().decode(request.body)}`);
  let scope: Scope | undefined;
  try {
    scope = await access.logIn(
      Parameters.unquoted(form.get("auser") ?? ""),
      Parameters.unquoted(form.get("apswd") ?? ""),
    );
    const asked = path.slice("/admin/".length);
    const [name, method] = Object.entries(METHODS).find(([name]) => name.toLowerCase() === asked.toLowerCase()) ?? [];
    if (name === undefined || method === undefined) {
      return exchange.reply(200, XML, failureXml("NetConnection.Call.Failed", `Method not found (${quote(asked)}).`));
    }
    if (!access.allows(name)) {
      throw new AdminError(
        "forbidden",
        `${name} is not allowed: add it to AdminServer/HTTPCommands/Allow in Users.xml.`,
      );
    }
    exchange.reply(200, XML, successXml(await method(scope, new Parameters(scope, form)) ?? undefined));
  } catch (error) {
    const { code, message } = AdminError.from(error);
    const status = scope === undefined
      ? "Connect.Rejected"
      : code === "bad-request"
      ? "Call.BadValue"
      : "Admin.CommandFailed";
    exchange.reply(200, XML, failureXml(`NetConnection.${status}`, message));
  }
}
