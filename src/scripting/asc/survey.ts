import { type AnyNode, getLineInfo } from "acorn";
import { childrenOf, parse } from "./dialect/parser.ts";
import type { ScriptText } from "./files/script_text.ts";
import { MISSING_EVENTS, MISSING_GLOBALS, MISSING_METHODS, unrecordable } from "./missing.ts";

export interface Mention {
  readonly text: string;
  readonly line: number;
}

/** What static analysis finds in one script. */
export interface Survey {
  /** The files that it loads by a fixed name. */
  readonly loads: Mention[];
  /** Whether it also loads files by computed names, or runs text as code. */
  hasHiddenCode: boolean;
  /** Every name that it declares or assigns, in any scope and on any object. */
  readonly defined: Set<string>;
  /** The line of the first call of each global, and of the first mention of each global that we lack. */
  readonly globals: Map<string, number>;
  /** The line of the first call of each method that we lack. */
  readonly methods: Map<string, number>;
  readonly warnings: Mention[];
}

const MAX_WARNINGS = 100;
const MAX_NAMES = 2000;

/** Throws a `ScriptError`. */
export function survey({ text, language }: ScriptText, file: string): Survey {
  const found: Survey = {
    loads: [],
    hasHiddenCode: false,
    defined: new Set(),
    globals: new Map(),
    methods: new Map(),
    warnings: [],
  };
  const lineOf = (node: AnyNode) => getLineInfo(text, node.start).line;
  const note = (table: Map<string, number>, name: string, node: AnyNode) => {
    if (!table.has(name) && table.size < MAX_NAMES) table.set(name, lineOf(node));
  };
  const warn = (node: AnyNode, problem: string | undefined) => {
    if (problem !== undefined && found.warnings.length < MAX_WARNINGS) {
      found.warnings.push({ text: problem, line: lineOf(node) });
    }
  };
  const define = (node: AnyNode | null | undefined) => found.defined.add(nameOf(node) ?? "");
  const visitCall = (callee: AnyNode, [first]: readonly AnyNode[]) => {
    const name = nameOf(callee) ?? "";
    const start = leadingText(first);
    if (callee.type === "Literal" && callee.regex) warn(callee, "a regular expression cannot be called; use its exec");
    else if (callee.type === "Identifier") {
      note(found.globals, name, callee);
      if (name === "load" && first?.type === "Literal" && found.loads.length < MAX_NAMES) {
        found.loads.push({ text: start, line: lineOf(callee) });
      } else found.hasHiddenCode ||= name === "load" || name === "eval";
    } else if (MISSING_METHODS.has(name)) note(found.methods, name, callee);
    else if (name === "connect" && /^(rtmpt|rtmpt?e|rtmfp):/i.test(start)) {
      warn(callee, "a script can connect by rtmp, rtmps, http and https only");
    } else if (name === "get") warn(callee, unrecordable(start));
  };
  const nodes: AnyNode[] = [parse(text, file, language)];
  for (let node; (node = nodes.pop());) {
    let children = childrenOf(node);
    if (node.type === "CallExpression" || node.type === "NewExpression") visitCall(node.callee, node.arguments);
    else if (node.type === "AssignmentExpression") {
      define(node.left);
      warn(node, MISSING_EVENTS.get(nameOf(node.left) ?? ""));
    } else if (node.type === "VariableDeclarator") define(node.id);
    else if (node.type === "CatchClause") define(node.param);
    else if (node.type === "FunctionDeclaration" || node.type === "FunctionExpression") {
      [node.id, ...node.params].forEach(define);
    } else if (node.type === "Property") define(node.key);
    else if (node.type === "MemberExpression" && !node.computed) children = [node.object];
    else if (node.type === "Identifier" && MISSING_GLOBALS.has(node.name)) note(found.globals, node.name, node);
    for (const child of children.reverse()) nodes.push(child);
  }
  return found;
}

/** The name of a variable, or of a member. */
function nameOf(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "MemberExpression") {
    return node.computed && node.property.type !== "Literal" ? undefined : nameOf(node.property);
  }
  return node?.type === "Identifier" ? node.name : node?.type === "Literal" ? String(node.value) : undefined;
}

/** The fixed text that an argument starts with. */
function leadingText(node: AnyNode | undefined): string {
  while (node?.type === "BinaryExpression") node = node.left;
  return node?.type === "Literal" ? String(node.value) : "";
}
