import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Arena } from '../../../src/engine/compression/arena.js';
import { Budget } from '../../../src/engine/log/budget.js';
import { Log } from '../../../src/engine/log/log.js';

const KiB = 1024;

function setUp() {
  const log = new Log(new Budget(16 * KiB * KiB), false);
  const arena = new Arena<{ block; address; mark }>(log.pool, (owner) => {
    owner.address = owner.block.address;
  });
  const owners = [];
  const add = (sizeBytes) => {
    const owner = { block: undefined, address: 0, mark: 1 + (owners.length % 255) };
    owner.block = arena.allocate(owner, sizeBytes);
    owner.address = owner.block.address;
    expect(owner.block.bytes().some((byte) => byte !== 0)).toBe(false);
    owner.block.bytes().fill(owner.mark);
    owners.push(owner);
  };
  return { log, arena, owners, add };
}

test('blocks keep their bytes, and their owners know where they are, whatever moves them', () => {
  const steps = fc.array(fc.tuple(fc.nat(11), fc.nat()), { maxLength: 120, size: 'max' });
  const property = fc.property(steps, (rolls) => {
    const { log, arena, owners, add } = setUp();
    for (const [roll, number] of rolls) {
      if (roll < 6) add(256 * (1 + (number % (roll === 0 ? 128 : 16))));
      else if (roll < 10) owners.splice(number % owners.length, 1).map((o) => arena.free(o.block));
      else if (roll === 10) while (arena.compact());
      else for (log.resize(2 ** (20 + (number % 7))); arena.shrink(););
    }
    for (const { block, address, mark } of owners) {
      expect(address).toBe(block.address);
      expect(block.bytes().every((byte) => byte === mark)).toBe(true);
    }
    expect(log.budget.usedBytes).toBe(arena.sizeBytes);
    for (const { block } of owners) arena.free(block);
    expect(log.budget.usedBytes).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('compacting gives back the segments that scattered blocks would keep', () => {
  const { log, arena, owners, add } = setUp();
  for (let i = 0; i < 256; i++) add(4 * KiB);
  for (const { block } of owners.filter((_, i) => i % 8 > 0)) arena.free(block);
  expect(arena.sizeBytes).toBe(256 * 4 * KiB);
  while (arena.compact());
  expect(arena.sizeBytes).toBeLessThanOrEqual(32 * 4 * KiB + log.budget.segmentBytes);
});
