import * as v from "valibot";
import { flag, list, text } from "../bridge/fields.ts";

export const PLUGIN_KINDS = ["access", "authorization", "file"] as const;
const MAX_HEADERS = 64;

/** What the server asks a plug-in. The members from `name` on are set only for questions about a stream. */
export const question = v.object({
  kind: v.picklist(PLUGIN_KINDS),
  virtualHost: text,
  application: text,
  instance: text,
  client: v.optional(
    v.object({ ip: text, protocol: text, agent: text, url: text, query: text, pageUrl: text, swfUrl: text }),
  ),
  name: v.optional(text),
  format: v.optional(text),
  extension: v.optional(text),
  query: v.optional(text),
  action: v.optional(text),
});

export const answer = v.object({
  isAdmitted: flag,
  reason: v.optional(text),
  redirectUrl: v.optional(text),
  name: v.optional(text),
  path: v.optional(text),
  url: v.optional(text),
  headers: v.optional(list(list(text, 2), MAX_HEADERS)),
});

export type PluginKind = typeof PLUGIN_KINDS[number];
export type Question = v.InferOutput<typeof question>;
export type Answer = v.InferOutput<typeof answer>;
