/** A check of one value from the other side of the bridge, which also gives the value its type. */
export type Shape<T> = (value: unknown) => value is T;
export type TypeOf<S> = S extends Shape<infer T> ? T : never;

type Fields = Readonly<Record<string, Shape<unknown>>>;
type OptionalKeys<F extends Fields> = { [Key in keyof F]: undefined extends TypeOf<F[Key]> ? Key : never }[keyof F];
type ObjectOf<F extends Fields> =
  & { readonly [Key in Exclude<keyof F, OptionalKeys<F>>]: TypeOf<F[Key]> }
  & { readonly [Key in OptionalKeys<F>]?: TypeOf<F[Key]> };

export const text: Shape<string> = (value) => typeof value === "string";
export const flag: Shape<boolean> = (value) => typeof value === "boolean";
/** Finite, and not negative. */
export const amount: Shape<number> = (value): value is number =>
  typeof value === "number" && value >= 0 && value < Infinity;

export function optional<T>(shape: Shape<T>): Shape<T | undefined> {
  return (value) => value === undefined || shape(value);
}

export function oneOf<const T extends string>(...choices: T[]): Shape<T> {
  return (value): value is T => choices.includes(value as T);
}

export function list<T>(shape: Shape<T>, maxLength: number): Shape<readonly T[]> {
  return (value): value is T[] =>
    Array.isArray(value) && value.length <= maxLength && value.every((item) => shape(item));
}

export function object<F extends Fields>(fields: F): Shape<ObjectOf<F>> {
  const entries = Object.entries(fields);
  return (value): value is ObjectOf<F> =>
    typeof value === "object" && value !== null &&
    entries.every(([key, shape]) => shape((value as Record<string, unknown>)[key]));
}
