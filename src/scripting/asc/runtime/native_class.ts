import { defineHidden, isObject, type Realm, type ScriptFunction, type ScriptObject } from "./realm.ts";

export interface Property<State> {
  get(state: State): unknown;
  /** Without a setter the property is read-only, and writes are ignored. */
  set?(state: State, value: unknown): void;
}

export interface ClassMembers<State> {
  /** Without this, scripts cannot construct the class, and only the server makes instances. */
  create?(self: ScriptObject, ...args: unknown[]): State;
  readonly methods?: Readonly<Record<string, (state: State, ...args: unknown[]) => unknown>>;
  readonly properties?: Readonly<Record<string, Property<State>>>;
  /** Plain members of the prototype, which a script may override there or on an instance. */
  readonly defaults?: Readonly<Record<string, unknown>>;
  /** Properties that are defined on each instance, so that `for in` lists them. */
  readonly listedProperties?: Readonly<Record<string, Property<State>>>;
}

/**
 * A built-in class such as `Client`, defined as a global of one realm. Each instance has a state that scripts cannot
 * see.
 */
export class NativeClass<State extends object> {
  readonly statics: ScriptFunction;
  readonly prototype: ScriptObject;
  readonly #realm: Realm;
  readonly #members: ClassMembers<State>;
  readonly #states = new WeakMap<object, State>();
  readonly #listed: PropertyDescriptorMap;

  constructor(realm: Realm, name: string, members: ClassMembers<State>) {
    this.#realm = realm;
    this.#members = members;
    this.statics = realm.native(name, (self, args) => {
      if (members.create === undefined) throw new TypeError(`A script cannot make a new ${name}`);
      // The constructor may be called without `new`, or by a subclass's constructor.
      const target = this.#inherits(self) ? self : Object.create(this.prototype);
      this.attach(target, members.create(target, ...args));
      return target;
    });
    this.prototype = this.statics.prototype;
    Object.defineProperty(this.prototype, Symbol.toStringTag, { value: name });
    for (const [method, work] of Object.entries(members.methods ?? {})) {
      const native = realm.native(method, (self, args) => {
        const state = this.stateOf(self);
        if (state === undefined) throw new TypeError(`${name}.${method} was called on something else than a ${name}`);
        return work(state, ...args);
      });
      defineHidden(this.prototype, method, native);
    }
    for (const [key, value] of Object.entries(members.defaults ?? {})) defineHidden(this.prototype, key, value);
    Object.defineProperties(this.prototype, this.#accessors(members.properties, false));
    this.#listed = this.#accessors(members.listedProperties, true);
    defineHidden(realm.global, name, this.statics);
  }

  instantiate(create: (self: ScriptObject) => State): State {
    const self: ScriptObject = Object.create(this.prototype);
    return this.attach(self, create(self));
  }

  attach(self: ScriptObject, state: State): State {
    this.#states.set(self, state);
    this.#realm.markNative(self);
    Object.defineProperties(self, this.#listed);
    return state;
  }

  /** Returns `undefined` for a value that is not an instance. */
  stateOf(value: unknown): State | undefined {
    if (!isObject(value)) return undefined;
    const { create } = this.#members;
    // Scripts subclass with `Mine.prototype = new XML()`, and never call the constructor on the instances.
    return this.#states.get(value) ?? (create && this.#inherits(value) ? this.attach(value, create(value)) : undefined);
  }

  #inherits(value: unknown): value is ScriptObject {
    return isObject(value) && Object.prototype.isPrototypeOf.call(this.prototype, value);
  }

  #accessors(properties: ClassMembers<State>["properties"], enumerable: boolean): PropertyDescriptorMap {
    const descriptors: PropertyDescriptorMap = {};
    for (const [name, { get, set }] of Object.entries(properties ?? {})) {
      descriptors[name] = {
        enumerable,
        configurable: true,
        get: this.#realm.native(name, (self) => {
          const state = this.stateOf(self);
          return state && get(state);
        }),
        set: set && this.#realm.native(name, (self, [value]) => {
          const state = this.stateOf(self);
          if (state !== undefined) set(state, value);
        }),
      };
    }
    return descriptors;
  }
}
