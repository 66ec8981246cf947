/** Speed beside the peers. Each method is a group: it runs some of measurements.ts, and prints tables. */
import { freemem } from 'node:os';
import { WITH_BYTE_LIMIT } from './contenders.js';
import { OBJECTS } from './objects.js';
import { compare, measure, table, times, whole } from './report.js';

const GiB = 2 ** 30;
const OPERATIONS = {
  hit: 'Hit',
  miss: 'Miss',
  overwrite: 'Overwrite',
  lookAside: 'Look-aside',
  evict: 'Set with eviction',
};

const row = (label, result, format = whole) => [
  label,
  ...Object.keys(OPERATIONS).map((name) => format(result[name])),
];
const operationsHeader = (first) => [first, ...Object.values(OPERATIONS)];
const ratioOf = (a, b) =>
  Object.fromEntries(Object.keys(a).map((name) => [name, a[name] / b[name]]));

export const SPEED_GROUPS = {
  peers() {
    for (const entries of [10_000, 1_000_000]) {
      const contenders = [
        'Memshare',
        'lru-cache',
        'lru-cache, maxSize',
        'mnemonist',
        'quick-lru',
        'node-cache',
      ];
      const setups = contenders.map((contender) => ({ contender, entries, valueBytes: 100 }));
      const rows = compare('operations', setups).map((result, i) => row(contenders[i], result));
      table(`${whole(entries)} strings of 100 bytes, ns a call`, operationsHeader('Cache'), rows);
    }
  },

  objects() {
    const results = Object.keys(OBJECTS).map((kind) => [kind, compare('objects', [{ kind }])[0]]);
    for (const operation of ['get', 'set']) {
      const names = Object.keys(results[0][1]).filter((name) => name.startsWith(`${operation}: `));
      const header = ['Value, as JSON', ...names.map((name) => name.slice(operation.length + 2))];
      const rows = results.map(([kind, ns]) => [kind, ...names.map((name) => whole(ns[name]))]);
      table(`Objects: ${operation}, ns a call`, header, rows);
    }
    const ratios = results.map(([kind, ns]) => [
      kind,
      times(ns['get: lru-cache, msgpackr'] / ns['get: Memshare']),
      times(ns['set: lru-cache, msgpackr'] / ns['set: Memshare']),
      times(ns['get: lru-cache, by reference'] / ns['get: Memshare, getFrozen']),
    ]);
    const header = [
      'Value, as JSON',
      'get over msgpackr',
      'set over msgpackr',
      'getFrozen over by reference',
    ];
    table("Objects: calls a second, over lru-cache's", header, ratios);
  },

  text() {
    const rows = Object.entries(measure('text', {})).map(([label, ratios]) => [
      label,
      ...ratios.map(times),
    ]);
    table('Stored size of a page, over its size as UTF-8', ['Text', 'Alone', 'In an object'], rows);
  },

  paths() {
    const [ns] = compare('paths', [{}]);
    const pairs = [
      ['A set at a limit', 'limitedSet', 'A set in a full cache', 'fullSet'],
      ['keys() of 100 entries', 'fewKeys', 'keys() of the other 300,000', 'manyKeys'],
      ['A fetch hit', 'fetch', "lru-cache's fetch hit", 'peerFetch'],
    ];
    const rows = pairs.map(([label, name, otherLabel, other]) => [
      label,
      whole(ns[name]),
      otherLabel,
      whole(ns[other]),
      times(ns[name] / ns[other]),
    ]);
    table('Other paths', ['Call', 'ns', 'Beside', 'ns', 'Ratio of times'], rows);
  },

  values() {
    const large = { valueBytes: 102_400, entries: 1000, calls: 5000 };
    const shapes = {
      '25 B string': { valueBytes: 25 },
      '1 KiB string': { valueBytes: 1024 },
      '100 KiB string': large,
      '25 B buffer': { valueBytes: 25, kind: 'buffer' },
      '1 KiB buffer': { valueBytes: 1024, kind: 'buffer' },
      '100 KiB buffer': { ...large, kind: 'buffer' },
      '50 Cyrillic letters': { valueBytes: 100, kind: 'wide' },
      '4 KiB page, one curly quote': { valueBytes: 4096, kind: 'page' },
      '100 B string': { valueBytes: 100 },
      '100 B string, lifetime': { valueBytes: 100, ttl: 600_000 },
      '100 B string, one tag': { valueBytes: 100, tags: ['users'] },
      '100 B string, tenant limit': { valueBytes: 100, limited: true },
    };
    const rows = Object.entries(shapes).map(([label, shape]) => {
      const setup = (contender) => ({ contender, entries: 10_000, calls: 100_000, ...shape });
      const [ours, peer] = compare('operations', ['Memshare', 'lru-cache'].map(setup));
      return [label, ...['hit', 'evict'].flatMap((name) => [whole(ours[name]), whole(peer[name])])];
    });
    const header = ['Value', 'Hit', 'lru-cache', 'Set with eviction', 'lru-cache'];
    table('10,000 entries (1,000 of 100 KiB), ns a call', header, rows);
  },

  scale() {
    const [base, manyTenants, manyEntries] = compare('tenants', [
      { count: 4, entries: 1_000_000 },
      { count: 10_000, entries: 1_000_000 },
      { count: 4, entries: 10_000_000 },
    ]);
    table('Time a call, over that of 4 tenants and a million entries', operationsHeader('Cache'), [
      row('4 tenants, a million entries (ns)', base),
      row('10,000 tenants', ratioOf(manyTenants, base), times),
      row('Ten million entries', ratioOf(manyEntries, base), times),
    ]);
  },

  memory() {
    const limitBytes = 64 * 2 ** 20;
    const rows = [25, 1000].flatMap((valueBytes) =>
      Object.keys(WITH_BYTE_LIMIT).map((contender) => {
        const setup = { contender, limitBytes, valueBytes };
        const { bytes, entries, overheadBytes } = measure('footprint', setup);
        const cells = [times(bytes / limitBytes), whole(entries), whole(overheadBytes)];
        return [contender, `${whole(valueBytes)} B`, ...cells];
      }),
    );
    const header = ['Cache', 'Values', 'Memory over the limit', 'Entries', 'Overhead of each (B)'];
    table('A full cache with a limit of 64 MiB', header, rows);
  },

  collection() {
    const counts = [10_000, 1_000_000, 5_000_000];
    const rows = ['Memshare', 'lru-cache'].map((contender) => [
      contender,
      ...counts.map((entries) => measure('collection', { contender, entries }).toFixed(1)),
    ]);
    table('A full garbage collection, ms', ['Entries', ...counts.map(whole)], rows);
  },

  stall() {
    const contenders = ['Memshare', 'lru-cache'];
    const setups = contenders.map((contender) => ({ contender, entries: 1_000_000 }));
    const rows = compare('stall', setups).map(({ stallMs }, i) => [
      contenders[i],
      stallMs.toFixed(1),
    ]);
    table('The longest stall at a million entries', ['Cache', 'ms'], rows);
  },

  worker() {
    const rows = [100, 1000].flatMap((valueBytes) => {
      const setup = (mode) => ({ mode, valueBytes, calls: 3_000_000 });
      const [onLoop, inWorker] = compare('cleaning', ['event-loop', 'worker'].map(setup));
      const { cleaningNs, totalNs, missRatio } = ratioOf(inWorker, onLoop);
      const cells = (result) => [
        whole(result.cleaningNs),
        whole(result.totalNs),
        result.missRatio.toFixed(4),
      ];
      return [
        [`event-loop, ${whole(onLoop.entries)} × ${valueBytes} B`, ...cells(onLoop)],
        ['worker', ...cells(inWorker)],
        ['worker over event-loop', times(cleaningNs), times(totalNs), `${missRatio.toFixed(3)}×`],
      ];
    });
    const header = [
      'Cleaner',
      "Main thread's cleaning, ns a write",
      'All work, ns a request',
      'Miss ratio',
    ];
    table('A full cache under look-aside traffic', header, rows);
  },

  huge() {
    if (freemem() < 10 * GiB)
      return console.log('\nSkipped the 8 GiB cache: it needs 10 GiB free.');
    const { entries, evictions, bytesMoved, allocatedBytes, rss } = measure('huge', {
      capacity: 8 * GiB,
    });
    const header = ['Entries read back', 'Evicted', 'GiB copied', 'GiB allocated', 'GiB resident'];
    const sizes = [bytesMoved, allocatedBytes, rss].map((bytes) => (bytes / GiB).toFixed(2));
    return table('An 8 GiB cache, overfilled by half', header, [
      [whole(entries), whole(evictions), ...sizes],
    ]);
  },
};
