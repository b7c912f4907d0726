import { join, relative, resolve } from "node:path";
import { listedAdministrators } from "../admin/access/accounts.ts";
import { Findings } from "../config/findings.ts";
import { isWithin } from "../config/grants.ts";
import { planPorts } from "../config/port_plan.ts";
import { SecretFiles } from "../config/secrets.ts";
import type { ApplicationSettings } from "../config/settings/application_settings.ts";
import { readRootSettings, type RootSettings } from "../config/settings/root_settings.ts";
import { ConfigError, isFolder } from "../config/text_file.ts";
import { applicationNames, readApplicationFolder } from "../core/apps/application_folders.ts";
import { printable } from "../log/log.ts";
import { Certificate } from "../net/certificate.ts";
import { checkScripts, type ScriptFinding } from "../scripting/asc/check.ts";
import { findScript } from "../scripting/host/find_script.ts";
import { gateReplacesKey, PUBLISH_GATE_NOTE, seemsToGatePublishing } from "../scripting/host/publish_gate.ts";
import { createScripting } from "../scripting/host/script_host.ts";
import { findPlugins } from "../scripting/plugins/plugin_files.ts";
import { findSyntaxErrors } from "../scripting/sandbox/syntax.ts";
import { rootOptionsOf, type ServerOptions } from "../server.ts";
import { parseServeFlags } from "./serve.ts";
import { existingRoot } from "./usage.ts";

/** Reads a root as `serve` would with the same flags. It runs no script, opens no port and writes nothing. */
export async function check(args: readonly string[]): Promise<void> {
  const options = parseServeFlags(args);
  const root = await existingRoot(options.root);
  const findings = new Findings();
  const settings = await readRootSettings(await rootOptionsOf({ ...options, root }), findings);
  const notes: string[] = [];
  let applications = 0;
  if (settings !== undefined) {
    await checkServer(settings, options, findings);
    applications = await checkApplications(settings, findings, notes);
  }
  const print = (line: string) => console.log("%s", printable(line));
  // After an error the rest of that file has not been read, so all of it would be reported as ignored.
  for (const { file, ignored } of findings.errors.size === 0 ? findings.files : []) {
    const path = isWithin(file.path, root) ? relative(root, file.path) : file.path;
    if (ignored.length > 0) print(`ignored  ${path}: ${[...new Set(ignored.map(({ path }) => path))].join(", ")}`);
  }
  for (const note of notes) print(`note     ${note}`);
  for (const warning of new Set(findings.warnings)) print(`warning  ${warning}`);
  for (const error of findings.errors) print(`error    ${error}`);
  const { size } = findings.errors;
  if (size > 0) throw new ConfigError(`${root} has ${size === 1 ? "an error" : `${size} errors`}: see above.`);
  print(`${root} is valid, with ${applications} application${applications === 1 ? "" : "s"}.`);
}

async function checkServer(settings: RootSettings, options: ServerOptions, findings: Findings): Promise<void> {
  await findings.attempt(() => findPlugins(settings));
  const secrets = new SecretFiles(settings.conf);
  await findings.attempt(() => Promise.all([secrets.readKeys(), secrets.readEncoders(), secrets.readAdministrators()]));
  listedAdministrators(settings, findings.warn);
  if (findings.errors.size > 0) return;
  for (const { certificate } of await findings.attempt(() => planPorts(settings, options, findings.warn)) ?? []) {
    using _loaded = certificate && await findings.attempt(() => Certificate.load(certificate));
  }
}

/** Resolves to the number of applications. */
async function checkApplications(
  { adaptors, runsScripts }: RootSettings,
  findings: Findings,
  notes: string[],
): Promise<number> {
  const services = { runsScripts, scripting: createScripting(false) };
  let count = 0;
  for (const host of adaptors.flatMap(({ virtualHosts }) => virtualHosts)) {
    for (const name of await findings.attempt(() => applicationNames(host)) ?? []) {
      count++;
      const application = await findings.attempt(() => readApplicationFolder(host, name, services, findings));
      if (application === undefined) continue;
      await warnOfMissingFolders(name, application.settings, findings);
      if (!application.hasScript) continue;
      const folder = join(host.applicationsFolder, name);
      await examineScripts(name, folder, application.settings, findings);
      if (gateReplacesKey(application.settings) && await seemsToGatePublishing(name, folder)) {
        notes.push(`${name}: ${PUBLISH_GATE_NOTE}`);
      }
    }
  }
  return count;
}

async function examineScripts(
  name: string,
  folder: string,
  settings: ApplicationSettings,
  findings: Findings,
): Promise<void> {
  const libraries = settings.script.libraryFolders.map(({ folder }) => folder);
  for (
    const { level, file, line, problem } of [
      ...await checkScripts(name, folder, libraries),
      ...await checkModules(name, folder),
    ]
  ) {
    const text = `${resolve(folder, file)}${line === undefined ? "" : `, line ${line}`}: ${problem}`;
    if (level === "error") findings.errors.add(text);
    else findings.warn(text);
  }
}

async function checkModules(name: string, folder: string): Promise<ScriptFinding[]> {
  const script = await findScript(name, folder);
  const errors = script === undefined || script.isAsc ? [] : await findSyntaxErrors(script.path);
  return errors.map(({ file, line, problem }) => ({ level: "error", file, line, problem }));
}

async function warnOfMissingFolders(name: string, settings: ApplicationSettings, findings: Findings): Promise<void> {
  for (const { folder } of settings.allowRecord ? [] : settings.virtualDirectories) {
    if (!await isFolder(folder)) findings.warn(`${name} has the virtual directory ${folder}, which does not exist.`);
  }
}
