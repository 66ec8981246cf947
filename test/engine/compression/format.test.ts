import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decompress } from '../../../src/engine/compression/decoder.js';
import {
  Dictionary,
  EMPTY_DICTIONARY,
  tableBytesFor,
} from '../../../src/engine/compression/dictionary.js';
import {
  Encoder,
  looksRandom,
  NOT_COMPRESSED,
  OUTPUT_SLACK_BYTES,
} from '../../../src/engine/compression/encoder.js';
import * as format from '../../../src/engine/compression/format.js';
import { bytesOf } from '../../../src/engine/store/contents.js';
import { randomBytes } from '../../support/sample-values.js';

const KiB = 1024;

/** A view with no more slack than the format asks for, full of bytes that must not matter. */
function padded(bytes, start = 0) {
  const result = new Uint8Array(start + bytes.length + format.SLACK_BYTES).fill(0xaa);
  result.set(bytes, start);
  return new DataView(result.buffer);
}

function dictionaryOf(bytes, capacityBytes = bytes.length) {
  const table = new Uint8Array(tableBytesFor(capacityBytes));
  const dictionary = new Dictionary(new Uint8Array(capacityBytes + format.SLACK_BYTES), table);
  dictionary.append(bytes, bytes.length);
  return dictionary;
}

function compress(bytes, dictionary = EMPTY_DICTIONARY, encoder = new Encoder()) {
  const output = new DataView(new ArrayBuffer(bytes.length + OUTPUT_SLACK_BYTES));
  const length = encoder.compress(padded(bytes), bytes.length, dictionary, 1, output);
  return length === NOT_COMPRESSED ? undefined : Buffer.from(output.buffer, 0, length);
}

/** The value and the dictionary both lie some way into their memory. */
function expand(compressed, dictionary = EMPTY_DICTIONARY) {
  const stored = { view: padded(compressed, 3), start: 3, end: 3 + compressed.length };
  const known = padded(dictionary.bytes.subarray(0, -format.SLACK_BYTES), 8);
  return Buffer.from(bytesOf(decompress(stored, known, 8)));
}

/** A dictionary and a value that are made of the same pieces, so that there are matches of every kind. */
const samples = fc
  .array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { minLength: 1, maxLength: 12 })
  .chain((pieces) => {
    const run = fc.tuple(fc.constantFrom(...pieces), fc.constantFrom(1, 1, 1, 2, 5, 300));
    const text = fc
      .array(run, { maxLength: 40, size: 'max' })
      .map((runs) => Buffer.concat(runs.flatMap(([piece, times]) => Array(times).fill(piece))));
    return fc.tuple(
      text.map((bytes) => dictionaryOf(bytes.subarray(0, format.MAX_DICTIONARY_BYTES))),
      text,
    );
  });

test('what is compressed comes back whole, and is at least an eighth smaller', () => {
  let compressedCount = 0;
  const property = fc.property(samples, ([dictionary, bytes]) => {
    const compressed = compress(bytes, dictionary);
    if (compressed === undefined) return;
    compressedCount++;
    expect(compressed.length).toBeLessThanOrEqual((7 / 8) * bytes.length);
    expect(expand(compressed, dictionary).equals(bytes)).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  expect(compressedCount).toBeGreaterThan(400);
});

test.each([1, 2, 3, 4, 5, 15, 16, 17])('a run with a period of %i bytes', (period) => {
  const bytes = Buffer.alloc(300 * KiB, randomBytes(period, period));
  const compressed = compress(bytes);
  expect(compressed.length).toBeLessThan(40);
  expect(expand(compressed).equals(bytes)).toBe(true);
});

test.each([-1, 0, 1])('a repeat at the greatest distance, plus %i', (extra) => {
  const piece = randomBytes(12, 1);
  const gap = Buffer.alloc(format.MAX_DISTANCE + extra - piece.length);
  const bytes = Buffer.concat([piece, gap, piece, Buffer.from('the end')]);
  expect(expand(compress(bytes)).equals(bytes)).toBe(true);
});

test('a match ends with the dictionary, so what is appended later changes nothing', () => {
  const known = randomBytes(100, 1);
  const dictionary = dictionaryOf(known, KiB);
  const bytes = Buffer.concat([known, Buffer.alloc(100)]);
  const compressed = compress(bytes, dictionary);
  dictionary.append(randomBytes(KiB, 2), KiB);
  expect(compressed.length).toBeLessThan(20);
  expect(expand(compressed, dictionary)).toEqual(bytes);
});

test('the result does not depend on what the encoder saw before', () => {
  const used = new Encoder();
  const property = fc.property(samples, ([dictionary, bytes]) => {
    compress(bytes.subarray(1), EMPTY_DICTIONARY, used);
    expect(compress(bytes, dictionary, used)).toEqual(compress(bytes, dictionary));
  });
  fc.assert(property, { seed: 2, numRuns: 100 });
});

test('random bytes are left alone, and are told from text', () => {
  const noise = randomBytes(3000, 1);
  expect(compress(noise)).toBeUndefined();
  expect(looksRandom(noise, 3000)).toBe(true);
  expect(looksRandom(Buffer.from(noise.toString('base64')), 4000)).toBe(false);
});

test('on any bytes, the decoder ends and stays within its buffers', () => {
  const outcomes = { read: 0, refused: 0 };
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
  const damaged = fc
    .tuple(samples, edits, fc.nat(3))
    .map(([[dictionary, bytes], changes, cutBytes]) => {
      const compressed = compress(bytes, dictionary) ?? Buffer.from([1, 9, 0]);
      for (const [at, byte] of changes) compressed[at % compressed.length] = byte;
      return [dictionary, compressed.subarray(0, compressed.length - (cutBytes >> 1))];
    });
  const arbitrary = fc
    .tuple(fc.nat(127), fc.uint8Array({ maxLength: 60 }))
    .map(([plainBytes, body]) => [dictionaryOf(body), Buffer.from([1, plainBytes, ...body])]);
  const property = fc.property(fc.oneof(damaged, arbitrary), ([dictionary, bytes]) => {
    try {
      expand(bytes, dictionary);
      outcomes.read++;
    } catch (error) {
      // A DataView throws a RangeError for any access outside it.
      expect(error.code).toBe('ERR_MEMSHARE_UNREADABLE_VALUE');
      outcomes.refused++;
    }
  });
  fc.assert(property, { seed: 3, numRuns: 4000 });
  expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(100);
});
