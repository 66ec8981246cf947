/**
 * The classes that only some runtimes have: the eight of Temporal, and `JSON.rawJSON`.
 *
 * They are stored as instances of types, like users' classes, rather than under tags of their own. A
 * value then names them in its shape list, so a runtime or a release that lacks one knows that without
 * reading the body: a restore skips the entry, and a read says which type is missing.
 *
 * Each name, and the data that `encode` returns for it, is part of the stored format.
 */
import { orUnreadable } from './built-ins.js';
import { unreadable } from './failures.js';
import type { TypeCodec } from './types.js';

export interface BuiltInType extends TypeCodec<object, unknown> {
  readonly name: string;
  /** Whether this runtime has the class. A polyfill may add it at any time. */
  exists(): boolean;
}

type TemporalClass = (new (...parts: unknown[]) => object) & { readonly prototype: object };
/** Calls a getter or `toString` of the Temporal class itself, whatever a subclass has overridden. */
type Get = (name: string) => unknown;

const PREFIX = 'memshare:';
const MAX_TEMPORAL_PARTS = 10;
const ISO_DATE = /^([+-]?\d+)-(\d\d)-(\d\d)[^[]*\[u-ca=(.+)\]$/;
const TIME_FIELDS = ['hour', 'minute', 'second', 'millisecond', 'microsecond', 'nanosecond'];
const DURATION_FIELDS = ['year', 'month', 'week', 'day', ...TIME_FIELDS].map((unit) => `${unit}s`);

const runtime = globalThis as {
  Temporal?: Record<string, TemporalClass | undefined>;
  JSON: { rawJSON?(text: unknown): object; isRawJSON?(value: unknown): boolean };
};

/**
 * The arguments from which each constructor makes an equal value. Their strings would not do: a
 * Duration's folds milliseconds into seconds, and a ZonedDateTime's depends on the time zone database.
 */
const TEMPORAL_PARTS: Record<string, (get: Get) => unknown[]> = {
  Instant: (get) => [get('epochNanoseconds')],
  ZonedDateTime: (get) => ['epochNanoseconds', 'timeZoneId', 'calendarId'].map(get),
  PlainTime: (get) => TIME_FIELDS.map(get),
  Duration: (get) => DURATION_FIELDS.map(get),
  PlainDate: (get) => isoDateOf(get),
  PlainDateTime(get) {
    const [year, month, day, calendar] = isoDateOf(get);
    return [year, month, day, ...TIME_FIELDS.map(get), calendar];
  },
  PlainYearMonth(get) {
    const [year, month, day, calendar] = isoDateOf(get);
    return [year, month, calendar, day];
  },
  PlainMonthDay(get) {
    const [year, month, day, calendar] = isoDateOf(get);
    return [month, day, calendar, year];
  },
};

/** The getters answer in the value's own calendar. Only its string has the ISO date. */
function isoDateOf(get: Get): [year: number, month: number, day: number, calendar: string] {
  const [, year, month, day, calendar] = ISO_DATE.exec(get('toString') as string)!;
  return [Number(year), Number(month), Number(day), calendar];
}

class TemporalType implements BuiltInType {
  readonly name: string;

  constructor(private readonly className: string) {
    this.name = `${PREFIX}Temporal.${className}`;
  }

  exists(): boolean {
    return runtime.Temporal?.[this.className] !== undefined;
  }

  encode(instance: object): unknown[] {
    const { prototype } = runtime.Temporal![this.className]!;
    return TEMPORAL_PARTS[this.className]((name) => {
      const member: unknown = Reflect.get(prototype, name, instance);
      return typeof member === 'function'
        ? member.call(instance, { calendarName: 'always' })
        : member;
    });
  }

  decode(parts: unknown): object {
    if (!Array.isArray(parts) || parts.length > MAX_TEMPORAL_PARTS) throw unreadable();
    return orUnreadable(() => new runtime.Temporal![this.className]!(...(parts as unknown[])));
  }
}

const RAW_JSON: BuiltInType = {
  name: `${PREFIX}JSON.rawJSON`,
  exists: () => runtime.JSON.rawJSON !== undefined,
  encode: (raw) => (raw as { rawJSON: string }).rawJSON,
  decode(text) {
    if (typeof text !== 'string') throw unreadable();
    return orUnreadable(() => runtime.JSON.rawJSON!(text));
  },
};

/** By their `Symbol.toStringTag`. */
const TEMPORAL_TYPES = new Map<unknown, TemporalType>(
  Object.keys(TEMPORAL_PARTS).map((name) => [`Temporal.${name}`, new TemporalType(name)]),
);

export function builtInTypeNamed(name: string): BuiltInType | undefined {
  return [RAW_JSON, ...TEMPORAL_TYPES.values()].find((type) => type.name === name && type.exists());
}

/** The type of an object and the data that stands for it, if it is an instance of a built-in type. */
export function asBuiltInType(object: object): { type: BuiltInType; data: unknown } | undefined {
  const type = runtime.JSON.isRawJSON?.(object) ? RAW_JSON : temporalTypeOf(object);
  try {
    return type && { type, data: type.encode(object) };
  } catch {
    // It only has the tag, as an instance from a polyfill that is not the global `Temporal` does.
    return undefined;
  }
}

/** It goes by the tag alone. */
export function temporalTypeOf(object: object): BuiltInType | undefined {
  return TEMPORAL_TYPES.get(Reflect.get(object, Symbol.toStringTag));
}
