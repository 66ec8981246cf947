/** The paper's formulas and algorithms, on numbers worked by hand. */
import { describe, expect, test } from 'vitest';
import { chooseVictims } from '../../../src/engine/arbiter/choose-victims.js';
import { levelOf, needOf } from '../../../src/engine/arbiter/by-need.js';
import { BYTES_PER_ROW, EVICT, PassTable } from '../../../src/engine/arbiter/pass-table.js';
import { pushShadow, ShadowQueues } from '../../../src/engine/arbiter/shadow-queues.js';
import { Memory } from '../../../src/engine/log/memory.js';
import { idleTax, partitioned, sharedWithCredits } from '../../../src/index.js';

const MB = 1e6;
const holding = (targetMB, actualMB) => ({ target: targetMB * MB, bytes: actualMB * MB });

describe('need', () => {
  test('is target over actual', () => {
    expect(needOf(holding(6, 4))).toBeCloseTo(1.5);
    expect(needOf(holding(1, 4))).toBeCloseTo(0.25);
  });

  test('orders tenants with zeros on either side', () => {
    const needs = [holding(0, 2), holding(0, 1), holding(0, 0), holding(1, 0)].map(needOf);
    expect(needs.filter(Number.isFinite)).toEqual([...new Set(needs)].sort((a, b) => a - b));
  });

  test('levels out among the tenants that compete, when another lends its memory', () => {
    expect(levelOf([holding(5, 8), holding(1, 2), holding(6, 0.1)])).toBeCloseTo(6 / 10);
  });
});

describe('Algorithm 1', () => {
  /** Each entry is charged 100 bytes. Returns the victims as `tenant:rank`. */
  function victims(tenants, count, maxPrice = Infinity) {
    const table = new PassTable(new Uint8Array(32 * BYTES_PER_ROW));
    const labels = [];
    Object.entries(tenants).forEach(([id, { target, bytes, guaranteed = 0, ranks }], group) => {
      table.price[group] = target / bytes;
      table.heldBytes[group] = bytes;
      table.evictableBytes[group] = bytes - guaranteed;
      for (const rank of ranks) {
        const row = labels.push(`${id}:${rank}`) - 1;
        [table.owner[row], table.rank[row], table.sizeBytes[row]] = [group, rank, 88];
        table.candidates[row] = row;
      }
    });
    const groupCount = Object.keys(tenants).length;
    chooseVictims(table, {
      candidateCount: labels.length,
      groupCount,
      goalBytes: count * 88,
      maxPrice,
    });
    return labels.filter((_, row) => table.verdict[row] === EVICT).sort();
  }

  const a = { target: 500, bytes: 1000, ranks: [40, 10, 30, 20, 50] };
  const b = { target: 650, bytes: 1000, ranks: [3, 1, 2] };

  test('takes the lowest ranks of the tenant with the lowest need, whatever the ranks of others', () => {
    expect(victims({ a, b }, 2)).toEqual(['a:10', 'a:20']);
  });

  test('works out need again after each entry', () => {
    // a's need goes 0.5, 0.556, 0.625, 0.714. Then b's 0.65 is the lower, and rises to 0.722.
    expect(victims({ a, b }, 5)).toEqual(['a:10', 'a:20', 'a:30', 'a:40', 'b:1']);
  });

  test('leaves a tenant at most one entry below its guarantee', () => {
    expect(victims({ a: { ...a, guaranteed: 850 }, b }, 4)).toEqual(['a:10', 'a:20', 'b:1', 'b:2']);
  });

  test('frees less than asked rather than take from a tenant in need', () => {
    expect(victims({ a, b }, 8, 0.6)).toEqual(['a:10', 'a:20']);
  });
});

describe('Algorithm 2', () => {
  function start(draws) {
    const tenants = [{ reserved: 4 * MB }, { reserved: 0, credit: 192_000 }, { reserved: 0 }];
    const cache = { capacity: 10 * MB, reserved: 4 * MB, random: () => draws.shift() };
    const plan = sharedWithCredits({ credit: 64_000 }).start(cache);
    for (const tenant of tenants) plan.join(tenant);
    return { plan, tenants, targets: () => tenants.map((t) => Math.round(plan.target(t))) };
  }

  test('starts each tenant with its reservation and an even part of the rest', () => {
    expect(start([]).targets()).toEqual([6 * MB, 2 * MB, 2 * MB]);
  });

  test("moves the winner's credit from a tenant picked at random", () => {
    const { plan, tenants, targets } = start([0.1, 0.9]);
    plan.shadowHit(tenants[2]);
    expect(targets()).toEqual([5_936_000, 2 * MB, 2_064_000]);
    plan.shadowHit(tenants[1]);
    expect(targets()).toEqual([5_936_000, 2_192_000, 1_872_000]);
  });

  test('never takes from a reservation, and starts afresh when the only holder leaves', () => {
    const { plan, tenants, targets } = start(Array.from({ length: 400 }, (_, i) => (i * 0.37) % 1));
    for (let i = 0; i < 400; i++) plan.shadowHit(tenants[1]);
    expect(targets()).toEqual([4 * MB, 6 * MB, 0]);
    plan.leave(tenants[1]);
    expect(targets()).toEqual([7 * MB, 0, 3 * MB]);
  });
});

describe('Algorithm 3', () => {
  test.each([
    // rate, idle share, 1/τ
    [0.5, 0, 1],
    [0.5, 0.5, 1 / 1.5],
    [0.5, 1, 1 / 2],
    [0.75, 0.2, 1 / 1.6],
    [0, 1, 1],
    [1, 1, 0],
    [1, 0, 1],
  ])('at rate %d with %d idle, the target is %d of the reservation', (rate, idle, expected) => {
    const plan = idleTax({ rate }).start({});
    const tenant = { reserved: 6 * MB, bytes: 4 * MB, idleBytes: idle * 4 * MB };
    expect(plan.target(tenant)).toBeCloseTo(expected * 6 * MB);
  });

  test('does not tax an empty tenant', () => {
    expect(idleTax({ rate: 1 }).start({}).target({ reserved: MB, bytes: 0, idleBytes: 0 })).toBe(
      MB,
    );
  });
});

test('partitioned splits what is unreserved evenly', () => {
  const plan = partitioned().start({ capacity: 10 * MB, reserved: 4 * MB, unreservedTenants: 3 });
  expect([4 * MB, 0].map((reserved) => plan.target({ reserved }))).toEqual([4 * MB, 2 * MB]);
});

describe('a shadow queue', () => {
  const hashOf = (i) => Math.imul(i + 1, 0x9e3779b1);
  function push(queues, tenant, hash, sizeBytes, accesses) {
    queues.advance(tenant, sizeBytes);
    pushShadow(queues.table.words, hash, tenant.slot, tenant.shadowPosition, accesses);
  }
  function fill() {
    const queues = new ShadowQueues(new Memory(false), () => true);
    queues.resize(10 * MB);
    queues.setQueueBytes(100 * 1000);
    const tenant = { slot: 0, shadowPosition: 0 };
    for (let i = 0; i < 300; i++) push(queues, tenant, hashOf(i), 1000, 5);
    const hits = () =>
      Array.from({ length: 300 }, (_, i) => i).filter((i) => queues.hit(tenant, hashOf(i)));
    return { queues, hits };
  }

  test('holds the last shadowSize bytes evicted, and counts each key once', () => {
    const { queues, hits } = fill();
    const first = hits();
    expect(first.length).toBeGreaterThanOrEqual(100);
    expect(first[0]).toBeGreaterThanOrEqual(199);
    expect(hits()).toEqual([]);
    expect([queues.recall(hashOf(250)), queues.recall(hashOf(250))]).toEqual([5, 0]);
  });

  test("mostly survives another tenant's flood of evictions", () => {
    const { queues, hits } = fill();
    const noisy = { slot: 1, shadowPosition: 0 };
    for (let i = 1000; i < 500_000; i++) push(queues, noisy, hashOf(i), 1000, 1);
    expect(hits().length).toBeGreaterThan(75);
  });
});
