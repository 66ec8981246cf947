import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  decode,
  encode,
  leaseOf,
  Names,
  newLeaseId,
  split,
} from '../../../src/adapters/redis/format.js';
import { openCache } from '../../support/caches.js';

const awkward = fc.string({
  unit: fc.constantFrom(...'a:%{}*\\3Au', '%3A', '%uD800', '\ud800', '\udc00', '\ufffd', '😀'),
  maxLength: 5,
});

describe('names', () => {
  it.each([
    ['acme', 'plan', 'memshare:acme:plan'],
    ['acme::eu', 'user:{1}', 'memshare:acme%3A%3Aeu:user%3A%7B1%7D'],
    ['', '100% é😀\ud800', 'memshare::100%25 é😀%uD800'],
  ])('of %j and %j stay as they were released', (tenant, key, name) => {
    expect(new Names('memshare').of(tenant, key)).toBe(name);
  });

  it('give back their tenant and key after a trip through UTF-8, and leave the slot to Redis', () => {
    const names = new Names('a:b');
    const property = fc.property(awkward, awkward, (tenant, key) => {
      const name = Buffer.from(names.of(tenant, key)).toString();
      expect(names.parse(name)).toEqual({ tenant, key });
      expect(name).not.toMatch(/[{}]/);
      for (const other of ['a', 'a:', 'a:b:', ''])
        expect(new Names(other).parse(name)).toBe(undefined);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});

describe('values', () => {
  it.each([
    ['pro', 'ff4d535201010070726f40d1b76f'],
    [
      { seats: 5, since: new Date(0) },
      'ff4d5352010105011a008573656174738573696e63651000451400000000000000004390bdc1',
    ],
  ])('read %j from the bytes that were released', (value, hex) => {
    const cache = openCache({ capacity: '1MiB' });
    expect(encode(cache, value).toString('hex')).toBe(hex);
    expect(decode(cache, Buffer.from(hex, 'hex'))).toEqual(value);
  });

  it('refuse foreign, cut and newer bytes', () => {
    const cache = openCache({ capacity: '1MiB' });
    const ours = encode(cache, { seats: 5 });
    const cuts = Array.from(ours, (_, length) => ours.subarray(0, length));
    for (const bytes of [Buffer.from('{"seats":5}'), ...cuts]) {
      expect(() => decode(cache, bytes)).toThrow(
        expect.objectContaining({ code: 'ERR_MEMSHARE_UNREADABLE_VALUE' }),
      );
    }
    ours[4] = 2;
    expect(() => decode(cache, ours)).toThrow('format version 2');
    expect(() => decode(cache, ours)).toThrow(TypeError);
  });
});

describe('leases', () => {
  const id = '0123456789abcdef';
  const lease = Buffer.from('ff4d5352003031323334353637383961626364656601000000', 'hex');
  const value = Buffer.from('ff4d535201010070726f40d1b76f', 'hex');

  it('have the documented bytes, alone or in front of a value', () => {
    expect(leaseOf(id)).toEqual(lease);
    expect(split(lease)).toEqual({ leaseId: id, value: undefined });
    expect(split(Buffer.concat([lease, value]))).toEqual({ leaseId: id, value });
  });

  it('are not found in other bytes', () => {
    for (const bytes of [value, lease.subarray(0, -1), Buffer.alloc(0), Buffer.alloc(40)]) {
      expect(split(bytes)).toEqual({ leaseId: undefined, value: bytes });
    }
  });

  it('get ids that fit and do not repeat', () => {
    const ids = new Set(Array.from({ length: 1000 }, newLeaseId));
    expect([...ids].filter((each) => /^[\da-f]{16}$/.test(each))).toHaveLength(1000);
  });
});
