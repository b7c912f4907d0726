import type { OwnLibrary } from "./files/script_files.ts";

/** The globals of JavaScript 1.5, plus the harmless `JSON`. */
export const LANGUAGE_GLOBALS: readonly string[] =
  ("Object Function Array Number Boolean String Date RegExp Math JSON Infinity NaN undefined " +
    "Error EvalError RangeError ReferenceError SyntaxError TypeError URIError eval isFinite isNaN parseFloat parseInt " +
    "decodeURI decodeURIComponent encodeURI encodeURIComponent escape unescape").split(" ");

/** Every global that is defined when a main script starts. */
export const GLOBALS: readonly string[] = [
  ...LANGUAGE_GLOBALS,
  ...("application Application Client Stream SharedObject NetConnection NetStream File XML XMLNode LoadVars XMLSocket " +
    "XMLStreams Log trace load setInterval clearInterval setTimeout clearTimeout setAttributes uneval").split(" "),
];

export const SECURE_GLOBALS: readonly string[] = ["getGlobal", "protectObject"];

export const LIBRARY_GLOBALS: Readonly<Record<OwnLibrary, readonly string[]>> = {
  netservices: ["NetServices", "RecordSet"],
  webservices: ["WebService"],
};
