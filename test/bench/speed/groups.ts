/** Speed beside the peers. Each method is a group, which runs some measurements and prints tables. */
import { freemem } from 'node:os';
import { WITH_BYTE_LIMIT } from './contenders.js';
import { OBJECTS } from './objects.js';
import { sizeText } from './paths.js';
import { alone, medians, race } from './race.js';
import { table, times, whole } from './report.js';
import { LOADERS, startUpMs } from './start-up.js';

const MEASUREMENTS = new URL('measurements.ts', import.meta.url);
const ROWS = new URL('objects.ts', import.meta.url);
const PATHS = new URL('paths.ts', import.meta.url);
const SERVICE = new URL('service.ts', import.meta.url);
const GiB = 2 ** 30;
const OPERATIONS = {
  hit: 'Hit',
  miss: 'Miss',
  overwrite: 'Overwrite',
  lookAside: 'Look-aside',
  evict: 'Set with eviction',
};

/** Races one measurement, and keeps only the nanoseconds of each phase. */
async function compare(name, setups, { module = MEASUREMENTS, turnMs = undefined } = {}) {
  const results = await race(module, name, setups, turnMs);
  return results.map((phases) =>
    Object.fromEntries(Object.entries(phases).map(([phase, { ns }]) => [phase, ns])),
  );
}

const row = (label, result, format = whole) => [
  label,
  ...Object.keys(OPERATIONS).map((name) => format(result[name])),
];
const operationsHeader = (first) => [first, ...Object.values(OPERATIONS)];
const ratioOf = (a, b) =>
  Object.fromEntries(Object.keys(a).map((name) => [name, a[name] / b[name]]));

export const SPEED_GROUPS = {
  async peers() {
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
      // A large heap is collected seldom, so it needs longer turns for a fair share of that work.
      const turnMs = entries > 10_000 ? 40 : 20;
      const results = await compare('operations', setups, { turnMs });
      const rows = results.map((result, i) => row(contenders[i], result));
      table(`${whole(entries)} strings of 100 bytes, ns a call`, operationsHeader('Cache'), rows);
    }
  },

  async service() {
    const [ours, peer] = await compare('calls', [{}, { isPeer: true }], { module: SERVICE });
    const rows = Object.keys(ours).map((call) => [
      call,
      whole(ours[call]),
      whole(peer[call]),
      times(peer[call] / ours[call]),
    ]);
    table('10,000 short strings, ns a call', ['Call', 'Memshare', 'lru-cache', 'Speed'], rows);
  },

  async objects() {
    const copying = ['Memshare', 'lru-cache, msgpackr', 'lru-cache, JSON'];
    const contendersBy = {
      get: [...copying, 'Memshare, getFrozen', 'lru-cache, by reference'],
      set: [...copying, 'lru-cache, by reference'],
    };
    const results = [];
    for (const [kind, { isBeyondJson }] of Object.entries(OBJECTS)) {
      const contenders = contendersBy.get.filter(
        (contender) => !(isBeyondJson && contender.endsWith('JSON')),
      );
      const setups = contenders.map((contender) => ({ contender, kind }));
      const timings = await compare('objects', setups, { module: ROWS });
      results.push([
        kind,
        Object.fromEntries(contenders.map((contender, i) => [contender, timings[i]])),
      ]);
    }
    for (const [call, contenders] of Object.entries(contendersBy)) {
      const rows = results.map(([kind, ns]) => [
        kind,
        ...contenders.map((each) => whole(ns[each]?.[call])),
      ]);
      table(`Objects: ${call}, ns a call`, ['Value, as JSON', ...contenders], rows);
    }
    const ratios = results.map(([kind, ns]) => [
      kind,
      times(ns['lru-cache, msgpackr'].get / ns.Memshare.get),
      times(ns['lru-cache, msgpackr'].set / ns.Memshare.set),
      times(ns['lru-cache, by reference'].get / ns['Memshare, getFrozen'].get),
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
    const rows = Object.entries(sizeText()).map(([label, ratios]) => [label, ...ratios.map(times)]);
    table('Stored size of a page, over its size as UTF-8', ['Text', 'Alone', 'In an object'], rows);
  },

  async paths() {
    const pairs = {
      evictingSet: { 'A set at a limit': { isLimited: true }, 'A set in a full cache': {} },
      keys: {
        'keys() of 100 entries': { tenant: 'few', count: 100 },
        'keys() of the other 300,000': { tenant: 'many', count: 300_000 },
      },
    };
    const rows = [];
    for (const [name, pair] of Object.entries(pairs)) {
      const [label, otherLabel] = Object.keys(pair);
      const [one, other] = await compare(name, Object.values(pair), { module: PATHS });
      rows.push([
        label,
        whole(one.call),
        otherLabel,
        whole(other.call),
        times(one.call / other.call),
      ]);
    }
    table('Other paths', ['Call', 'ns', 'Beside', 'ns', 'Ratio of times'], rows);
  },

  async start() {
    const rows = [];
    for (const [label, loader] of Object.entries(LOADERS)) {
      const tasks = ['memshare', 'lru-cache'].map((library) => () => startUpMs(library, loader));
      const [ours, peer] = await medians(tasks, 21);
      rows.push([label, ours.toFixed(1), peer.toFixed(1), times(ours / peer)]);
    }
    const header = ['Loaded with', 'Memshare', 'lru-cache', 'Ratio of times'];
    table('From loading the library to its first hit, ms', header, rows);
  },

  async values() {
    const large = { valueBytes: 102_400, entries: 1000 };
    const workloads = {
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
    const only = ['hit', 'evict'];
    const rows = [];
    for (const [label, workload] of Object.entries(workloads)) {
      const setup = (contender) => ({ contender, entries: 10_000, only, ...workload });
      const [ours, peer] = await compare('operations', ['Memshare', 'lru-cache'].map(setup));
      rows.push([label, ...only.flatMap((name) => [whole(ours[name]), whole(peer[name])])]);
    }
    const header = ['Value', 'Hit', 'lru-cache', 'Set with eviction', 'lru-cache'];
    table('10,000 entries (1,000 of 100 KiB), ns a call', header, rows);
  },

  async scale() {
    const [base, manyTenants, manyEntries] = await compare('tenants', [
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

  async memory() {
    const limitBytes = 64 * 2 ** 20;
    const rows = [];
    for (const valueBytes of [25, 1000]) {
      for (const contender of Object.keys(WITH_BYTE_LIMIT)) {
        const setup = { contender, limitBytes, valueBytes };
        const { bytes, entries, overheadBytes } = await alone(MEASUREMENTS, 'footprint', setup);
        const cells = [times(bytes / limitBytes), whole(entries), whole(overheadBytes)];
        rows.push([contender, `${whole(valueBytes)} B`, ...cells]);
      }
    }
    const header = ['Cache', 'Values', 'Memory over the limit', 'Entries', 'Overhead of each (B)'];
    table('A full cache with a limit of 64 MiB', header, rows);
  },

  async collection() {
    const counts = [10_000, 1_000_000, 5_000_000];
    const rows = [['Memshare'], ['lru-cache']];
    for (const entries of counts) {
      const results = await compare(
        'collection',
        rows.map(([contender]) => ({ contender, entries })),
      );
      results.forEach(({ collect }, i) => rows[i].push((collect / 1e6).toFixed(1)));
    }
    table('A full garbage collection, ms', ['Entries', ...counts.map(whole)], rows);
  },

  async stall() {
    const contenders = ['Memshare', 'lru-cache'];
    const taskOf = (contender) => () => alone(MEASUREMENTS, 'stall', { contender, entries: 1e6 });
    const stallsMs = await medians(contenders.map(taskOf), 3);
    const rows = stallsMs.map((ms, i) => [contenders[i], ms.toFixed(1)]);
    table('The longest stall at a million entries', ['Cache', 'ms'], rows);
  },

  async worker() {
    const figuresOf = ({ request: { ns, before, after } }) => {
      const added = (counter) => after[counter] - before[counter];
      return {
        entries: after.entries,
        cleaningNs: (1e6 * (after.cleaner.busyMs - before.cleaner.busyMs)) / added('sets'),
        totalNs: ns,
        missRatio: added('misses') / (added('hits') + added('misses')),
      };
    };
    const rows = [];
    for (const valueBytes of [100, 1000]) {
      const setups = ['event-loop', 'worker'].map((mode) => ({ mode, valueBytes }));
      const [onLoop, inWorker] = (await race(MEASUREMENTS, 'cleaning', setups)).map(figuresOf);
      const { cleaningNs, totalNs, missRatio } = ratioOf(inWorker, onLoop);
      const cells = (result) => [
        whole(result.cleaningNs),
        whole(result.totalNs),
        result.missRatio.toFixed(4),
      ];
      rows.push(
        [`event-loop, ${whole(onLoop.entries)} × ${valueBytes} B`, ...cells(onLoop)],
        ['worker', ...cells(inWorker)],
        ['worker over event-loop', times(cleaningNs), times(totalNs), `${missRatio.toFixed(3)}×`],
      );
    }
    const header = [
      'Cleaner',
      "Main thread's cleaning, ns a write",
      'All work, ns a request',
      'Miss ratio',
    ];
    table('A full cache under look-aside traffic', header, rows);
  },

  async huge() {
    if (freemem() < 10 * GiB)
      return console.log('\nSkipped the 8 GiB cache: it needs 10 GiB free.');
    const { entries, evictions, bytesMoved, allocatedBytes, rss } = await alone(
      MEASUREMENTS,
      'huge',
      {
        capacity: 8 * GiB,
      },
    );
    const header = ['Entries read back', 'Evicted', 'GiB copied', 'GiB allocated', 'GiB resident'];
    const sizes = [bytesMoved, allocatedBytes, rss].map((bytes) => (bytes / GiB).toFixed(2));
    return table('An 8 GiB cache, overfilled by half', header, [
      [whole(entries), whole(evictions), ...sizes],
    ]);
  },
};
