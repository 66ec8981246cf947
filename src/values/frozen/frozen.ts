/** The type of a value from `getFrozen`: `T`, read-only at every depth. */
export type Frozen<T> = T extends Unfrozen
  ? T
  : T extends ReadonlyMap<infer K, infer V>
    ? ReadonlyMap<Frozen<K>, Frozen<V>>
    : T extends ReadonlySet<infer V>
      ? ReadonlySet<Frozen<V>>
      : T extends object
        ? { readonly [K in keyof T]: Frozen<T[K]> }
        : T;

/** @inline */
type Unfrozen =
  | Date
  | RegExp
  | ArrayBuffer
  | ArrayBufferView
  | Readonly<Record<typeof Symbol.toStringTag, `Temporal.${string}`>>
  | ((...args: never) => unknown);
