import type { AnyNode, Function as FunctionNode, MemberExpression, Program, VariableDeclaration } from "acorn";
import { ScriptError } from "../script_error.ts";
import { childrenOf, type DialectFunction, type ForEachStatement, type GuardedTry, parse } from "./parser.ts";

/**
 * The global through which translated code calls its helpers. Compiled scripts contain this name and the helpers'
 * names.
 */
export const HELPERS = "$fms";
/** Each step of `a.b.c` becomes a nested call, and the engine can compile only a limited depth of those. */
const MAX_MEMBER_DEPTH = 500;

/** How an expression is used. `write` includes `delete`. */
type Use = "read" | "call" | "write";
/** Each name that a function declares, and whether it is a constant. The innermost scope is last. */
type Scopes = readonly ReadonlyMap<string, boolean>[];

/**
 * Rewrites a script in FMS's dialect as modern JavaScript. Every token stays on its line, so errors have the source's
 * line numbers. Throws a `ScriptError`.
 */
export function translate(source: string, file: string, isEval = false): string {
  const program = parse(source, file);
  try {
    return new Translation(source, isEval).program(program);
  } catch (error) {
    throw error instanceof RangeError ? new ScriptError(file, undefined, "its code is nested too deeply") : error;
  }
}

class Translation {
  readonly #source: string;
  readonly #isEval: boolean;
  #scopes: Scopes = [];
  #functionDepth = 0;
  #memberDepth = 0;

  constructor(source: string, isEval: boolean) {
    this.#source = source;
    this.#isEval = isEval;
  }

  program(node: Program): string {
    // What `eval` declares belongs to its caller, which may be a function.
    if (this.#isEval) this.#scopes = [declaredIn(node)];
    return this.#source.slice(0, node.start) + this.#spliced(node) + this.#source.slice(node.end);
  }

  #render(node: AnyNode, use: Use = "read"): string {
    switch (node.type) {
      case "Identifier":
        return use === "write" && this.#isLocalConstant(node.name)
          ? `${this.#helper(node)}.ignored(${node.name}).value`
          : this.#text(node);
      case "MemberExpression":
        return use === "write" ? this.#spliced(node) : this.#member(node, use);
      case "ParenthesizedExpression":
        return this.#spliced(node, (child) => this.#render(child, use));
      case "CallExpression": {
        const isEval = node.callee.type === "Identifier" && node.callee.name === "eval";
        return this.#spliced(node, (child) => {
          const text = this.#render(child, child === node.callee ? "call" : "read");
          return isEval && child === node.arguments[0] ? `${HELPERS}.source(${text})` : text;
        });
      }
      case "NewExpression":
        // Without parentheses, `new` would apply to the helper that the member expression is translated into.
        return this.#spliced(
          node,
          (child) =>
            child === node.callee && child.type === "MemberExpression"
              ? `(${this.#render(child)})`
              : this.#render(child),
        );
      case "AssignmentExpression":
        return this.#writing(node, node.left);
      case "UpdateExpression":
        return this.#writing(node, node.argument);
      case "UnaryExpression":
        return node.operator === "delete" && node.argument.type !== "Identifier"
          ? this.#writing(node, node.argument)
          : this.#spliced(node);
      case "ForInStatement":
        return (node as ForEachStatement).isEach ? this.#forEach(node) : this.#writing(node, node.left);
      case "VariableDeclaration":
        return node.kind === "const" ? this.#constants(node, use) : this.#spliced(node);
      case "TryStatement":
        return this.#try(node as GuardedTry);
      case "CatchClause":
        return this.#within(new Map([[this.#text(node.param!), false]]), () => this.#spliced(node));
      case "FunctionDeclaration":
        return (node as DialectFunction).isBare ? `{${this.#function(node)}}` : this.#function(node);
      case "FunctionExpression":
        return this.#function(node);
      case "ExpressionStatement":
        // FMS's engine had no strict mode, so the directive is disabled.
        return node.directive === "use strict" ? `0,${this.#text(node)}` : this.#spliced(node);
      default:
        return this.#spliced(node);
    }
  }

  /**
   * Translates a member read into a helper call, to support `__resolve`. A proxy would not do, since `__resolve` may be
   * on `Object.prototype`.
   */
  #member(node: MemberExpression, use: Use): string {
    const { object, property } = node;
    if (++this.#memberDepth > MAX_MEMBER_DEPTH) throw new RangeError();
    const head = `${this.#helper(node)}.${use === "call" ? "method" : "get"}(${this.#render(object)},`;
    this.#memberDepth--;
    if (property.type === "Identifier" && !node.computed) {
      return `${head}${JSON.stringify(property.name)})${this.#source.slice(object.end, node.end)}`;
    }
    const key = `${this.#breaks(object.end, property.start)}(${this.#render(property)})`;
    return `${head}${key}${this.#breaks(property.end, node.end)})[${HELPERS}.key]`;
  }

  #forEach({ start, left, right, body }: ForEachStatement): string {
    // The dialect allows `for (var x = 0 in ...)`, so the initial value is dropped. The parentheses are for a variable
    // named `async`, which may not stand bare before `of`.
    const variable = left.type === "VariableDeclaration"
      ? `var ${this.#text(left.declarations[0].id)}${this.#breaks(left.start, left.end)}`
      : `(${this.#render(left, "write")})`;
    return `for(${this.#breaks(start, left.start)}${variable} of ${this.#breaks(left.end, right.start)}` +
      `${HELPERS}.values((${this.#render(right)}))${this.#source.slice(right.end, body.start)}${this.#render(body)}`;
  }

  #constants(node: VariableDeclaration, use: Use): string {
    const isGlobal = this.#functionDepth === 0 && !this.#isEval && use !== "write";
    const text = this.#spliced(node, (declarator) => {
      if (!isGlobal || declarator.type !== "VariableDeclarator") return this.#render(declarator);
      const fixed = (value: string) => `${HELPERS}.constant(${JSON.stringify(this.#text(declarator.id))},${value})`;
      if (!declarator.init) return `${this.#text(declarator)}=${fixed("void 0")}`;
      return this.#spliced(declarator, (part) => part === declarator.id ? this.#text(part) : fixed(this.#render(part)));
    });
    return `var${text.slice("const".length)}`;
  }

  /**
   * Translates conditional `catch` clauses. The exception is thrown again for each clause, to bind that clause's name.
   * A clause that handles it breaks out of the block, which skips the final `throw`.
   */
  #try(node: GuardedTry): string {
    const { block, catches } = node;
    if (catches.every(({ guard }) => guard === undefined)) return this.#spliced(node);
    const caught = `${HELPERS}${node.start}`;
    let text = `${this.#source.slice(node.start, block.start)}${this.#render(block)}catch(${caught}){${caught}:{`;
    let end = block.end;
    for (const { param, guard, body } of catches) {
      text += this.#within(new Map([[param.name, false]]), () => {
        const test = guard === undefined
          ? this.#breaks(end, body.start)
          : `${this.#breaks(end, guard.start)}if(${this.#render(guard)})${this.#breaks(guard.end, body.start)}`;
        return `try{throw ${caught}}catch(${param.name}){${test}{${this.#render(body)}break ${caught}}}`;
      });
      end = body.end;
    }
    const { finalizer } = node;
    return `${text}throw ${caught}}}${
      finalizer ? this.#source.slice(end, finalizer.start) + this.#render(finalizer) : ""
    }`;
  }

  #function(node: AnyNode & FunctionNode): string {
    const names = declaredIn(node.body);
    for (const param of node.params) names.set(this.#text(param), false);
    this.#functionDepth++;
    const text = this.#within(names, () => this.#spliced(node));
    this.#functionDepth--;
    return text;
  }

  #within(names: ReadonlyMap<string, boolean>, render: () => string): string {
    const outer = this.#scopes;
    this.#scopes = [...outer, names];
    const text = render();
    this.#scopes = outer;
    return text;
  }

  /** A global constant needs no help: it is a read-only property, which the engine protects. */
  #isLocalConstant(name: string): boolean {
    return this.#scopes.findLast((names) => names.has(name))?.get(name) === true;
  }

  #writing(node: AnyNode, target: AnyNode): string {
    return this.#spliced(node, (child) => this.#render(child, child === target ? "write" : "read"));
  }

  /** The node's source text, with each child replaced by its translation. */
  #spliced(node: AnyNode, render = (child: AnyNode) => this.#render(child)): string {
    let text = "";
    let end = node.start;
    for (const child of childrenOf(node)) {
      text += this.#source.slice(end, child.start) + render(child);
      end = child.end;
    }
    return text + this.#source.slice(end, node.end);
  }

  /** The helpers' name, with a space before it where it would run into a keyword, as in `return(a).b`. */
  #helper({ start }: AnyNode): string {
    return /\w/.test(this.#source[start - 1] ?? "") ? ` ${HELPERS}` : HELPERS;
  }

  #text({ start, end }: AnyNode): string {
    return this.#source.slice(start, end);
  }

  /** Only the line breaks of a stretch of source that is being replaced, so that line numbers stay the same. */
  #breaks(start: number, end: number): string {
    return this.#source.slice(start, end).replace(/[^\n\r\u2028\u2029]/g, "");
  }
}

/** The names that a function's body declares, in any of its blocks, and whether each is a constant. */
function declaredIn(body: AnyNode): Map<string, boolean> {
  const names = new Map<string, boolean>();
  const nodes = [body];
  for (let node; (node = nodes.pop());) {
    if (node.type === "FunctionDeclaration") names.set(node.id!.name, false);
    else if (node.type === "VariableDeclaration") {
      for (const { id } of node.declarations) if (id.type === "Identifier") names.set(id.name, node.kind === "const");
    } else if (!node.type.endsWith("Expression")) { for (const child of childrenOf(node)) nodes.push(child); }
  }
  return names;
}
