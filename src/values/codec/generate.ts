/**
 * Generates the functions that read and write the objects of one shape. V8 builds an object literal in
 * one step, where it would otherwise look up each name. It also learns what each field holds, which it
 * cannot do in code that all fields share.
 *
 * Names are users' text. One enters the code only as a JSON string, so it stays text.
 */
import * as format from './format.js';
import type { Input } from './input.js';
import type { Output } from './output.js';

export type Fields = Record<string, unknown>;

export interface ValueSource extends Input {
  readValue(): unknown;
  /** Reads an object whose tag has been read. */
  readNested(tag: number): unknown;
}

interface ValueSink<S> extends Output {
  writeShape(shape: S): void;
  checkClass(object: object, depth: number): void;
  writeOnce(object: object, key: string, depth: number): void;
  writeValue(value: unknown, key: string, depth: number): void;
}

export type Read = (source: ValueSource) => Fields;
/** Returns false, having written nothing, if a getter has deleted one of the object's properties. */
export type Write = <S>(sink: ValueSink<S>, shape: S, object: object, depth: number) => boolean;

/** The writer treats a longer name as data, and gives it no shape. No code is generated for one. */
export const MAX_NAME_LENGTH = 128;
/** With more fields than this, V8 takes too long to optimise a function. */
export const MAX_FIELDS_IN_LINE = 32;

/** A test of the `tag` that lies just before `at`, and code that then sets `value` and moves `at`. */
type Case = readonly [test: string, read: string];

const TEXT: Case = [
  `tag >= ${format.SHORT_TEXT} && (end = at + tag - ${format.SHORT_TEXT}) <= source.textEnd`,
  'value = source.text.substring(at - (start = source.textStart), end - start), at = end',
];
const SMALL_NUMBER: Case = [
  `tag >> 6 === ${format.SMALL_NUMBER >> 6}`,
  `value = tag - ${format.SMALL_NUMBER}`,
];
const POSITIVE: Case = [`tag === ${format.POSITIVE}`, calling('readLongUint()')];
const FLOAT: Case = [
  `tag === ${format.FLOAT} && at + 8 <= source.end`,
  'value = source.view.getFloat64(at, true), at += 8',
];
const BOOLEAN: Case = [`tag >> 1 === ${format.TRUE >> 1}`, `value = tag === ${format.TRUE}`];
const NULL: Case = [`tag === ${format.NULL}`, 'value = null'];
const NESTED: Case = [`tag >> 4 === ${format.OBJECT >> 4}`, calling('readNested(tag)')];

/** False once the runtime has refused, as under `--disallow-code-generation-from-strings`. */
let canCompile = true;

/** Each field first tries, in line, the kind of value that it has in `sample`. */
export function generateReader(names: readonly string[], sample: Fields): Read | undefined {
  const inLine = names.slice(0, MAX_FIELDS_IN_LINE).map((name, i) => {
    const tries = casesFor(sample[name]).map(([test, read]) => `if (${test}) ${read}; else`);
    return `tag = bytes[at++];
      ${tries.join(' ')} at--, ${calling('readValue()')};
      const field${i} = value;`;
  });
  const properties = names.map((name, i) => {
    // Only in brackets is `__proto__` the name of a property, rather than a way to set the prototype.
    const key = name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
    return `${key}: ${i < inLine.length ? `field${i}` : 'source.readValue()'}`;
  });
  const body = `const { bytes } = source;
    let { at } = source, tag, start, end, value;
    ${inLine.join('')}
    source.at = at;
    return { ${properties.join(', ')} };`;
  return compile(names, 'source', body) as Read | undefined;
}

export function generateWriter(names: readonly string[]): Write | undefined {
  const keys = names.map((name) => JSON.stringify(name));
  const loads = keys.map(
    (key, i) => `const field${i} = object[${key}];
      if (field${i} === undefined && !(${key} in object)) return false;`,
  );
  const writes = keys.map(
    (key, i) => `if (typeof field${i} === 'string') sink.writeString(field${i});
      else if (typeof field${i} === 'number') sink.reserve(0), sink.writeNumber(field${i});
      else if (typeof field${i} === 'object' && field${i} !== null)
        sink.writeOnce(field${i}, ${key}, depth);
      else sink.writeValue(field${i}, ${key}, depth);`,
  );
  // The loads have checked the object's hidden class, so V8 knows its prototype without a call.
  const body = `${loads.join('')}
    const hasClass = Object.getPrototypeOf(object) !== Object.prototype;
    sink.writeShape(shape);
    ${writes.join('')}
    if (hasClass) sink.checkClass(object, depth);
    return true;`;
  return compile(names, 'sink, shape, object, depth', body) as Write | undefined;
}

function compile(names: readonly string[], parameters: string, body: string): unknown {
  if (!canCompile || names.some((name) => name.length > MAX_NAME_LENGTH)) return undefined;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    return new Function(parameters, body);
  } catch (error) {
    // A full stack says nothing of the next try.
    canCompile = (error as Error).name === 'RangeError';
    return undefined;
  }
}

function casesFor(value: unknown): Case[] {
  if (typeof value === 'string') return [TEXT];
  if (typeof value === 'boolean') return [BOOLEAN];
  if (typeof value === 'number') return [SMALL_NUMBER, POSITIVE, FLOAT];
  return value === null ? [NULL] : typeof value === 'object' ? [NESTED] : [];
}

function calling(method: string): string {
  return `source.at = at, value = source.${method}, at = source.at`;
}

/** The memory that a function takes apart from its fields, counted in fields. */
const FIELDS_PER_FUNCTION = 4;
const TIMES_BUSIER_TO_DISPLACE = 4;
/** A request gives up once it has met this many functions that are too busy to displace. */
const MAX_REFUSALS = 8;
/** Added to each count of uses, so that a few uses in a short time prove nothing. */
const ASSUMED_USES = 8;

/** Holds one generated function, if the budget has granted it, and counts the demand for it. */
export class CodeSlot<F = unknown> {
  generated: F | undefined = undefined;
  /** How many objects have needed this function since the budget's clock showed `since`. */
  uses = 0;
  since: number;

  constructor(
    readonly fields: number,
    readonly budget: CodeBudget,
  ) {
    this.since = budget.clock;
  }
}

/**
 * Decides which shapes of one cache have generated code, since code takes memory. While there is room,
 * any shape that asks gets it. After that, code displaces only code that is used far less often.
 */
export class CodeBudget {
  /** Counts the objects that were read or written without code. Rates of use are measured against it. */
  clock = 0;
  /** The slots that have code, in the order in which their rates were last measured. */
  private readonly filled = new Set<CodeSlot>();
  private usedFields = 0;

  constructor(private maxFields: number) {}

  resize(maxFields: number): void {
    this.maxFields = maxFields;
    for (const slot of this.filled) if (this.usedFields > maxFields) this.empty(slot);
  }

  /** Fills an empty slot with what `generate` returns, if there is room or it can make some. */
  request<F>(slot: CodeSlot<F>, generate: () => F | undefined): void {
    if (slot.generated !== undefined) return;
    const rate = this.takeRate(slot);
    const fields = slot.fields + FIELDS_PER_FUNCTION;
    const hasRoom = (): boolean => this.usedFields + fields <= this.maxFields;
    let refusals = 0;
    for (const other of this.filled) {
      if (hasRoom() || refusals === MAX_REFUSALS) break;
      if (TIMES_BUSIER_TO_DISPLACE * this.takeRate(other) > rate) {
        this.filled.delete(other);
        this.filled.add(other);
        refusals++;
      } else {
        this.empty(other);
      }
    }
    if (!hasRoom() || (slot.generated = generate()) === undefined) return;
    this.filled.add(slot);
    this.usedFields += fields;
  }

  private empty(slot: CodeSlot): void {
    this.filled.delete(slot);
    slot.generated = undefined;
    this.usedFields -= slot.fields + FIELDS_PER_FUNCTION;
  }

  /** The slot's uses for each tick of the clock since the last call. It starts a new count. */
  private takeRate(slot: CodeSlot): number {
    const rate = (slot.uses + ASSUMED_USES) / (this.clock - slot.since + 1);
    slot.uses = 0;
    slot.since = this.clock;
    return rate;
  }
}
