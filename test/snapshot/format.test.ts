import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { adaptive, Memshare } from '../../src/index.js';
import { crc32, crc32ByTable } from '../../src/support/crc32.js';
import { fail, MiB, setUp } from '../api/helpers.js';
import { checkStructure, engineOf } from '../support/structure.js';
import * as hand from './by-hand.js';
import { clock, entry, fileOf, piecesOf, record, tenant } from './by-hand.js';
import { fillFixture, FIXTURE, LONG_TAG, SAVED_AT, TYPES, VALUES } from './fixture.js';
import { bytesOf, contentsOf, streamOf } from './helpers.js';

const START = [clock(0), tenant(0, 'a')];

/** 'OK', or the end of the error's code. */
function outcomeOf(bytes, cache = setUp().cache) {
  return cache.restore(streamOf(bytes)).then(
    () => 'OK',
    (error) => error.code?.replace('ERR_MEMSHARE_SNAPSHOT_', '') ?? error,
  );
}

async function writtenToday() {
  const { cache } = setUp({ types: TYPES, sharing: adaptive(), clock: () => SAVED_AT });
  await fillFixture(cache);
  return streamOf(await bytesOf(cache));
}

test.each([
  ['the first release', () => FIXTURE],
  ['this one', writtenToday],
])('a snapshot from %s restores', async (_, source) => {
  const { cache, time } = setUp({ types: TYPES, sharing: adaptive() });
  time.now = SAVED_AT + 1000;
  expect(await cache.restore(await source())).toEqual({ entries: 17, skipped: 0 });
  expect(engineOf(cache).arbiter.ranker.learner.evidenceOf(undefined)).not.toEqual([]);
  expect(Object.fromEntries(cache.entries('values'))).toStrictEqual(VALUES);
  const view = cache.tenant('租户');
  expect([view.remainingTtl('mortal'), view.remainingTtl('sliding')]).toEqual([9000, 19_000]);
  expect([view.get('sliding'), view.remainingTtl('sliding')]).toEqual(['s', 20_000]);
  expect(await view.fetch('stale', fail, { staleIfError: 5000 })).toBe('old');
  view.invalidateTag('标签');
  expect([view.has('tagged'), view.has('long tag')]).toEqual([false, true]);
  view.invalidateTag(LONG_TAG);
  expect(view.has('long tag')).toBe(false);
});

describe('the documented format', () => {
  test('is what a save writes', async () => {
    const { cache, time } = setUp();
    cache.set('a', 'k', 'v', { ttl: 50, sliding: true, tags: ['t'] });
    cache.get('a', 'k');
    for (let i = 0; i < 300; i++) cache.set('b', 'k', 'v');
    cache.clear('b');
    time.now = 20;
    const fields = { age: 300, accesses: 2, ttl: 30, slide: 50, tags: ['t'] };
    expect(await bytesOf(cache)).toEqual(
      fileOf([clock(20), tenant(0, 'a', 1), entry('k', 'v', fields)]),
    );
  });

  test.each([1, 7, 1000])('is read in blocks and chunks of %d bytes', async (blockBytes) => {
    const records = [
      ...START,
      entry('k', '1'),
      record(200, [1, 2, 3]),
      tenant(0, 'b'),
      entry('k', '2'),
    ];
    const file = fileOf(records, { blockBytes });
    const chunks = Array.from({ length: file.length }, (_, i) =>
      file.subarray(i * blockBytes, (i + 1) * blockBytes),
    );
    const { cache } = setUp();
    expect(await cache.restore(Readable.from(chunks))).toEqual({ entries: 2, skipped: 0 });
    expect([cache.get('a', 'k'), cache.get('b', 'k')]).toEqual(['1', '2']);
  });

  test("has zlib's checksum, with or without Node's help", () => {
    const bytes = readFileSync(FIXTURE);
    const expected = gzipSync(bytes).subarray(-8).readUInt32LE();
    for (const sum of [crc32, crc32ByTable]) {
      expect(sum(bytes.subarray(100), sum(bytes.subarray(0, 100)))).toBe(expected);
    }
  });
});

describe('a bad file', () => {
  const entries = Array.from({ length: 8 }, (_, i) => entry(`k${i}`, `value ${i}`));
  const pieces = piecesOf([...START, ...entries], { blockBytes: 50 });
  const file = Buffer.concat(pieces);

  test('that is cut anywhere is TRUNCATED, and what was verified stays', async () => {
    const { cache } = setUp();
    for (let length = 0; length < file.length; length++) {
      expect(await outcomeOf(file.subarray(0, length), cache)).toBe('TRUNCATED');
    }
    expect(cache.stats().entries).toBe(8);
  });

  test('with any one byte changed is FOREIGN, TOO_NEW or DAMAGED, by where it is', async () => {
    const { cache } = setUp();
    for (let at = 0; at < file.length; at++) {
      const changed = file.map((byte, i) => (i === at ? byte ^ (2 << (at % 7)) : byte));
      expect(await outcomeOf(changed, cache)).toBe(
        at < 8 ? 'FOREIGN' : at < 12 ? 'TOO_NEW' : 'DAMAGED',
      );
      for (const [key, value] of cache.entries('a')) expect(value).toBe(`value ${key.slice(1)}`);
    }
  });

  test.each([
    ['FOREIGN', 'JSON', Buffer.from('[]')],
    ['FOREIGN', 'a compressed snapshot', gzipSync(file)],
    ['TOO_NEW', 'version 2', fileOf([], { version: 2 })],
    ['DAMAGED', 'version 0', fileOf([], { version: 0 })],
    ['DAMAGED', 'a block lost', Buffer.concat(pieces.toSpliced(2, 1))],
    ['DAMAGED', 'the last block lost', Buffer.concat(pieces.toSpliced(-2, 1))],
    ['DAMAGED', 'a block twice', Buffer.concat(pieces.toSpliced(2, 0, pieces[2]))],
    ['DAMAGED', 'bytes after the end', Buffer.concat([file, Buffer.of(0)])],
    ['DAMAGED', 'a block too long', fileOf([record(9, Buffer.alloc(MiB))], { blockBytes: MiB })],
  ])('is %s: %s', async (outcome, _, bytes) => {
    expect(await outcomeOf(bytes)).toBe(outcome);
  });

  test.each([
    ['no tenant', [clock(0), entry('k', 'v')]],
    ['no clock', [tenant(0, 'a'), entry('k', 'v')]],
    ['a clock that is no number', [clock(NaN)]],
    ['a clock with more to it', [record(1, hand.f64(0), [0])]],
    ['a number too high', [tenant(4096, 'a')]],
    ['an id too long', [tenant(0, 'a'.repeat(1025))]],
    ['a share over 1', [tenant(0, 'a', 2)]],
    ['reuse of no tenant', [hand.reuse(1, 1, 0, 1, 1)]],
    ['reuse that is no amount', [hand.reuse(0, 1, 0, 1, Infinity)]],
    ['half a record', [...START, entry('k', 'v').subarray(0, -1)]],
    ['a key past its record', [...START, record(3, [0, 0, 1, 0, 0, 100]), ...entries]],
    ['an endless uint', [...START, record(3, Array(200).fill(128))]],
    ...[
      { age: 2 ** 53 },
      { accesses: 0 },
      { kind: 7 },
      { kind: 1 },
      { bits: 16 },
      { ttl: NaN },
      { ttl: 1, grace: -1 },
      { ttl: 1, slide: NaN },
      { tags: [] },
      { tags: ['t', 't'] },
      { tags: ['t'.repeat(50)] },
    ].map((fields) => [fields, [...START, entry('k', 'v', fields)]]),
  ])('is DAMAGED, though its checksums hold, with %o', async (_, records) => {
    const { cache } = setUp();
    expect(await outcomeOf(fileOf(records), cache)).toBe('DAMAGED');
    expect(cache.stats().entries).toBe(0);
  });

  test.each([100 * MiB, 2 ** 32 - 1])('allocates nothing for a length of %d', async (length) => {
    const { cache } = setUp({ capacity: '4GiB' });
    const promised = fileOf([...START, [3], hand.u32(length), Buffer.alloc(100)]);
    const before = process.memoryUsage().arrayBuffers;
    let grownBytes;
    async function* source() {
      yield promised.subarray(0, -12);
      grownBytes = process.memoryUsage().arrayBuffers - before;
    }
    await expect(cache.restore(source())).rejects.toThrow('cut short');
    expect(grownBytes).toBeLessThan(2 * MiB);
  });
});

describe('fuzzed', () => {
  const RUNS = { seed: 13, numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
  const original = readFileSync(FIXTURE);
  const records = hand.recordsIn(original);
  const open = () =>
    new Memshare({
      capacity: '64KiB',
      cleaner: 'inline',
      seed: 1,
      clock: () => SAVED_AT,
      types: TYPES,
      sharing: adaptive(),
    });

  const edit = fc.record({
    at: fc.noBias(fc.nat()),
    removed: fc.oneof(fc.constant(undefined), fc.nat(40)),
    bytes: fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0, 0x7f, 0x80, 0xff)), { maxLength: 8 }),
  });
  const editsOf = (source) =>
    fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
      const result = [...source];
      for (const { at, removed, bytes } of edits) {
        result.splice(at % result.length, removed ?? bytes.length, ...bytes);
      }
      return Buffer.from(result);
    });

  test('an edited file rejects with its own code, and yields no wrong value', async () => {
    const whole = open();
    await whole.restore(streamOf(original));
    const file = fileOf([records], { blockBytes: 64 });
    const property = fc.asyncProperty(editsOf(file), async (edited) => {
      const cache = open();
      const outcomes = edited.equals(file)
        ? ['OK']
        : ['TRUNCATED', 'DAMAGED', 'FOREIGN', 'TOO_NEW'];
      expect(outcomes).toContain(await outcomeOf(edited, cache));
      for (const [id, held] of contentsOf(cache)) {
        for (const [key, value] of held) expect(value).toStrictEqual(whole.peek(id, key));
      }
    });
    await fc.assert(property, RUNS);
  });

  test('edited records under true checksums leave the cache sound', async () => {
    const property = fc.asyncProperty(editsOf(records), async (edited) => {
      const cache = open();
      expect(['OK', 'DAMAGED']).toContain(await outcomeOf(fileOf([edited]), cache));
      checkStructure(cache);
      expect(await outcomeOf(await bytesOf(cache), open())).toBe('OK');
    });
    await fc.assert(property, RUNS);
  });
});
