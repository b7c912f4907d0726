import {
  type AnyNode,
  type BlockStatement,
  type CatchClause,
  type Expression,
  type ForInStatement,
  type FunctionDeclaration,
  getLineInfo,
  type Identifier,
  type Node,
  type Options,
  Parser,
  type Program,
  type TokenType,
  tokTypes,
  type TryStatement,
  type VariableDeclaration,
} from "acorn";
import { ScriptError } from "../script_error.ts";

export type ForEachStatement = ForInStatement & { readonly isEach?: boolean };
/**
 * `isBare` marks a function that is the whole body of a statement such as a loop, where modern JavaScript needs a
 * block.
 */
export type DialectFunction = FunctionDeclaration & { readonly isBare?: boolean };
export type GuardedCatch = CatchClause & { param: Identifier; guard?: Expression };
/** The clauses are in `catches`, and `handler` is null. */
export type GuardedTry = TryStatement & { catches: GuardedCatch[] };

/** The members that Acorn's plug-ins build on, which its types leave out. */
interface Internals {
  readonly input: string;
  readonly type: TokenType;
  readonly start: number;
  readonly lastTokStart: number;
  readonly lastTokEnd: number;
  parse(): Program;
  next(): void;
  eat(type: TokenType): boolean;
  eatContextual(name: string): boolean;
  expect(type: TokenType): void;
  semicolon(): void;
  raise(offset: number, message: string): never;
  startNode<T extends Node>(): T;
  finishNode<T extends Node>(node: T, type: string): T;
  finishToken(type: TokenType, value?: unknown): void;
  strictDirective(offset: number): boolean;
  parseBlock(): BlockStatement;
  parseIdent(): Identifier;
  parseExpression(): Expression;
  parseVar(node: VariableDeclaration, isFor: boolean, kind: string): VariableDeclaration;
  parseStatement(context: string | null, ...rest: unknown[]): Node;
  parseDoStatement(node: Node): Node;
  parseForStatement(node: Node): Node;
  parseTryStatement(node: GuardedTry): GuardedTry;
}

/** Acorn has Unicode tables of its own, which can be newer than those of the engine that must run the code. */
const ENGINE_NAME = /^[$_\p{ID_Start}][$\u200c\u200d\p{ID_Continue}]*$/u;

const Base = Parser as unknown as new (options: Options, input: string) => Internals;

/** JavaScript 1.5 as SpiderMonkey read it: ECMAScript 3, with getters, `const`, `for each` and conditional `catch`. */
class DialectParser extends Base {
  /** The start offset of each `for each`. */
  readonly #eachStarts = new Set<number>();
  readonly #openLoops: Node[] = [];

  override strictDirective(): boolean {
    return false;
  }

  override finishToken(type: TokenType, value?: unknown): void {
    if (type === tokTypes.name && !ENGINE_NAME.test(String(value))) this.raise(this.start, "Unexpected character");
    super.finishToken(type === tokTypes.name && value === "const" ? tokTypes._const : type, value);
  }

  /** In this dialect a `const` is scoped like a `var`, and needs no initial value. */
  override parseVar(node: VariableDeclaration, isFor: boolean, kind: string): VariableDeclaration {
    return Object.assign(super.parseVar(node, isFor, "var"), { kind });
  }

  override parseStatement(context: string | null, ...rest: unknown[]): Node {
    const statement = super.parseStatement(context, ...rest);
    const isBare = statement.type === "FunctionDeclaration" && Boolean(context) && context !== "label";
    return isBare ? Object.assign(statement, { isBare }) : statement;
  }

  /** `do {} while (x) y()` needs no semicolon, which the standard admitted only later. */
  override parseDoStatement(node: Node): Node {
    this.#openLoops.push(node);
    const loop = super.parseDoStatement(node);
    this.#openLoops.pop();
    return loop;
  }

  override semicolon(): void {
    if ("test" in (this.#openLoops.at(-1) ?? {})) this.eat(tokTypes.semi);
    else super.semicolon();
  }

  override expect(type: TokenType): void {
    const previousStart = this.lastTokStart;
    if (type === tokTypes.parenL && this.#previousText() === "for" && this.eatContextual("each")) {
      this.#eachStarts.add(previousStart);
    }
    super.expect(type);
  }

  override parseForStatement(node: Node): Node {
    const loop = super.parseForStatement(node);
    if (!this.#eachStarts.has(loop.start)) return loop;
    if (loop.type !== "ForInStatement") this.raise(loop.start, "for each needs in");
    return Object.assign(loop, { isEach: true });
  }

  override parseTryStatement(node: GuardedTry): GuardedTry {
    this.next();
    node.block = this.parseBlock();
    node.handler = null;
    node.catches = [];
    while (this.type === tokTypes._catch) {
      if (node.catches.length > 0 && node.catches.at(-1)!.guard === undefined) {
        this.raise(this.start, "A catch with no condition must be the last");
      }
      const clause = this.startNode<GuardedCatch>();
      this.next();
      this.expect(tokTypes.parenL);
      clause.param = this.parseIdent();
      if (this.eat(tokTypes._if)) clause.guard = this.parseExpression();
      this.expect(tokTypes.parenR);
      clause.body = this.parseBlock();
      node.catches.push(this.finishNode(clause, "CatchClause"));
    }
    node.finalizer = this.eat(tokTypes._finally) ? this.parseBlock() : null;
    if (node.catches.length === 0 && node.finalizer === null) this.raise(node.start, "Missing catch or finally clause");
    return this.finishNode(node, "TryStatement");
  }

  #previousText(): string {
    return this.input.slice(this.lastTokStart, this.lastTokEnd);
  }
}

/** Throws a `ScriptError`. */
export function parse(source: string, file: string, language: "dialect" | "translated" = "dialect"): Program {
  try {
    if (language === "translated") return Parser.parse(source, { ecmaVersion: 6, allowReserved: true });
    return new DialectParser({ ecmaVersion: 5, preserveParens: true }, source).parse();
  } catch (error) {
    if (error instanceof RangeError) throw new ScriptError(file, undefined, "its code is nested too deeply");
    if (!(error instanceof SyntaxError && "pos" in error && typeof error.pos === "number")) throw error;
    const problem = hintFor(source, error.pos) ?? error.message.replace(/ \(\d+:\d+\)$/, "");
    throw new ScriptError(file, getLineInfo(source, error.pos).line, `syntax error: ${problem}`);
  }
}

/** The nodes directly below one, in the order of the source. */
export function childrenOf(node: AnyNode): AnyNode[] {
  return Object.values(node).flat().filter((value): value is AnyNode => typeof value?.type === "string")
    .sort((a, b) => a.start - b.start);
}

/** A hint for a common syntax error. ActionScript for the Flash client looks similar, and ends up in server scripts. */
function hintFor(source: string, offset: number): string | undefined {
  if (source.startsWith("#include", offset)) return 'the server has no #include; write load("file")';
  if (source[offset] === "<") return "XML literals (E4X) are not supported; write new XML(text)";
  return offset === source.length ? "the file ends too soon; a bracket or a quote is missing" : undefined;
}
