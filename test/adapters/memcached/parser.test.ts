import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Command, Retrieve } from '../../../src/adapters/memcached/command.js';
import { toCacheKey } from '../../../src/adapters/memcached/fields.js';
import {
  MAX_LINE_BYTES,
  MAX_RETRIEVAL_LINE_BYTES,
  Parser,
} from '../../../src/adapters/memcached/parser.js';

const RUNS = { seed: 7, numRuns: 500 };
const MAX_VALUE_BYTES = 20;

/** Feeds `text` in chunks of the given sizes, over and over. */
function parse(text: string, sizes = [text.length]): Command[] {
  const bytes = Buffer.from(text, 'latin1');
  const parser = new Parser(MAX_VALUE_BYTES);
  const commands: Command[] = [];
  for (let at = 0, i = 0; at < bytes.length; i++) {
    parser.feed(bytes.subarray(at, (at += sizes[i % sizes.length])));
    for (let command; (command = parser.next());) {
      commands.push(command);
      if (command.type === 'close') return commands;
    }
  }
  return commands;
}

const byte = fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code));
const key = fc.string({ unit: byte.filter((c) => !' \r\n'.includes(c)), minLength: 1 });
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const data = fc.string({
  unit: fc.oneof(byte, fc.constantFrom('\r', '\n')),
  maxLength: 2 * MAX_VALUE_BYTES,
  size: 'max',
});

const store = fc
  .record({
    verb: fc.constantFrom('set', 'add', 'replace', 'append', 'prepend', 'cas'),
    key,
    flags: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    exptime: fc.integer(),
    noreply: fc.boolean(),
    unique: fc.bigInt(0n, 2n ** 64n - 1n),
    block: data,
  })
  .map(({ block, unique, ...fields }) => {
    const { verb, key, flags, exptime, noreply } = fields;
    const tail = (verb === 'cas' ? ` ${unique}` : '') + (noreply ? ' noreply' : '');
    const data = block.length > MAX_VALUE_BYTES ? undefined : Buffer.from(block, 'latin1');
    return {
      text: `${verb} ${key} ${flags} ${exptime} ${block.length}${tail}\r\n${block}\r\n`,
      expected: { type: 'store', ...fields, data, ...(verb === 'cas' && { unique }) },
    };
  });

const retrieve = fc.array(key, { minLength: 1 }).map((keys) => ({
  text: `gets ${keys.join(' ')}\r\n`,
  expected: { type: 'retrieve', keys, withUnique: true },
}));

const valid = fc.oneof(store, retrieve);
const fragment = fc.oneof(
  valid.map(({ text }) => text),
  fc.constantFrom(
    'set k 0 0 ',
    'cas ',
    'gat ',
    'incr ',
    'delete ',
    'touch ',
    'flush_all ',
    'ms k ',
  ),
  fc.constantFrom(
    ' ',
    '\r',
    '\n',
    '\r\n',
    '0 ',
    '3',
    '-1 ',
    '99',
    'k ',
    'noreply',
    '\x80'.padEnd(11, '\0'),
    'x'.repeat(700),
  ),
  byte,
);

test('valid commands come out as they went in, however they are split', () => {
  const property = fc.property(fc.array(valid), sizes, (commands, sizes) => {
    const text = commands.map(({ text }) => text).join('');
    expect(parse(text, sizes)).toMatchObject(commands.map(({ expected }) => expected));
  });
  fc.assert(property, RUNS);
});

test('any bytes give the same commands whole, in pieces and one at a time', () => {
  const property = fc.property(fc.array(fragment, { size: 'medium' }), sizes, (parts, sizes) => {
    const text = parts.join('');
    expect(parse(text, sizes)).toEqual(parse(text));
    expect(parse(text, [1])).toEqual(parse(text));
  });
  fc.assert(property, { ...RUNS, numRuns: 200 });
});

test('a command that is cut short is never run', () => {
  const property = fc.property(valid, fc.nat(), ({ text }, cut) => {
    const commands = parse(text.slice(0, cut % text.length));
    // One whose value is too large is answered before its block.
    expect(commands.filter((each) => each.type !== 'store' || each.data)).toEqual([]);
  });
  fc.assert(property, RUNS);
});

test('a line may have 2 KiB', () => {
  for (const sizes of [undefined, [3, 1000]]) {
    const line = `${'delete k'.padEnd(MAX_LINE_BYTES - 2)}\r\n`;
    expect(parse(line, sizes)).toMatchObject([{ type: 'delete' }]);
    expect(parse('delete k'.padEnd(MAX_LINE_BYTES + 1), sizes)).toMatchObject([{ type: 'close' }]);
  }
});

describe('a retrieval that is too long to hold', () => {
  test.each(['get', 'gats 5'])('comes out in parts, wherever %j is cut', (verb) => {
    const keys = [
      ...Array.from({ length: 1000 }, (_, i) => `${i}`.padEnd(250, 'k')),
      'a',
      'bc',
      'k'.repeat(250),
    ];
    for (const overBytes of [
      0,
      1,
      2,
      3,
      100,
      252,
      253,
      254,
      255,
      256,
      257,
      3 * MAX_RETRIEVAL_LINE_BYTES,
    ]) {
      const tail = `${keys.join(' ')}\r\n`;
      const text = verb.padEnd(MAX_RETRIEVAL_LINE_BYTES + overBytes - tail.length) + tail;
      const parts = parse(text) as Retrieve[];
      expect(parts.flatMap((part) => part.keys)).toEqual(keys);
      expect(parts.findIndex((part) => !part.isPartial)).toBe(parts.length - 1);
      for (const part of parts) expect(part.exptime).toBe(verb === 'get' ? undefined : 5);
      expect(parse(text, [3, 1000])).toEqual(parts);
    }
  });

  test('may end in spaces', () => {
    const text = `${'get k'.padEnd(3 * MAX_RETRIEVAL_LINE_BYTES)}\r\n`;
    expect(parse(text)).toMatchObject([{ keys: ['k'], isPartial: false }]);
  });

  test.each([251, 3 * MAX_RETRIEVAL_LINE_BYTES])('gets one error for a key of %i bytes', (size) => {
    const text = `get ${'k'.repeat(size)}${' flush_all'.repeat(100_000)}\r\nversion\r\n`;
    expect(parse(text, [5000])).toMatchObject([{ type: 'invalid' }, { type: 'version' }]);
  });
});

test.each([
  ['is too large', 2 ** 40, 4096],
  ['has only been announced', 2 ** 28, 1],
])('a block that %s takes no memory', (_, lengthBytes, chunkCount) => {
  const parser = new Parser(2 ** 28);
  const chunk = Buffer.alloc(64 * 1024);
  const before = process.memoryUsage().arrayBuffers;
  parser.feed(Buffer.from(`set k 0 0 ${lengthBytes}\r\n`));
  parser.next();
  for (let i = 0; i < chunkCount; i++) {
    parser.feed(chunk);
    expect(parser.next()).toBeUndefined();
  }
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 20);
});

test("a key's bytes can be recovered from its string, so no two keys become one", () => {
  const utf8 = fc.string({ unit: 'grapheme' }).map((text) => Buffer.from(text).toString('latin1'));
  const bytesOf = (character: string) =>
    /\p{Surrogate}/u.test(character)
      ? String.fromCharCode(character.charCodeAt(0) & 0xff)
      : Buffer.from(character).toString('latin1');
  const property = fc.property(fc.oneof(key, utf8), (word) => {
    expect(Array.from(toCacheKey(word), bytesOf).join('')).toBe(word);
  });
  fc.assert(property, RUNS);
});
