/**
 * `npm run bench [-- SECTION...]`: speed beside the peers, each in a process of its own, as Markdown
 * tables. Compare figures only within one run.
 */
import { execFileSync } from 'node:child_process';
import { cpus, freemem } from 'node:os';
import { fileURLToPath } from 'node:url';

const GiB = 2 ** 30;
const RUNS = 3;
const CHILD = fileURLToPath(new URL('speed/measurements.ts', import.meta.url));
const OPERATIONS = {
  hit: 'Hit',
  miss: 'Miss',
  overwrite: 'Overwrite',
  lookAside: 'Look-aside',
  evict: 'Set with eviction',
};

function measure(name: string, parameters: object) {
  const flags = ['--expose-gc', '--max-old-space-size=8192', '--import', 'tsx'];
  const output = execFileSync(process.execPath, [
    ...flags,
    CHILD,
    name,
    JSON.stringify(parameters),
  ]);
  return JSON.parse(output.toString());
}

/**
 * Measures each set-up several times, in turn, and keeps the lowest of each figure. Another program
 * on the machine can only add time, and often does for many seconds on end.
 */
function compare(name: string, setups: object[]) {
  const runs = Array.from({ length: RUNS }, () => setups.map((setup) => measure(name, setup)));
  return setups.map((_, i) => {
    const lowest = (figure) => [figure, Math.min(...runs.map((run) => run[i][figure]))];
    return Object.fromEntries(Object.keys(runs[0][i]).map(lowest));
  });
}

function table(title: string, header: string[], rows: unknown[][]) {
  const lines = [header, header.map((_, i) => (i === 0 ? '---' : '---:')), ...rows];
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`);
}

const whole = (number) => (number === undefined ? '' : Math.round(number).toLocaleString('en-US'));
const times = (ratio) => `${ratio.toFixed(2)}×`;
const row = (label, result, format = whole) => [
  label,
  ...Object.keys(OPERATIONS).map((name) => format(result[name])),
];
const operationsHeader = (first) => [first, ...Object.values(OPERATIONS)];
const ratioOf = (a, b) =>
  Object.fromEntries(Object.keys(a).map((name) => [name, a[name] / b[name]]));

const SECTIONS = {
  peers() {
    for (const entries of [10_000, 1_000_000]) {
      const contenders = ['Memshare', 'lru-cache', 'mnemonist', 'quick-lru', 'node-cache'];
      const setups = contenders.map((contender) => ({ contender, entries, valueBytes: 100 }));
      const rows = compare('operations', setups).map((result, i) => row(contenders[i], result));
      table(`${whole(entries)} strings of 100 bytes, ns a call`, operationsHeader('Cache'), rows);
    }
  },

  objects() {
    const contenders = [
      'Memshare',
      'Memshare, msgpackr',
      'lru-cache, JSON',
      'node-cache',
      'lru-cache',
    ];
    const shape = { entries: 10_000, valueBytes: 200, kind: 'object', calls: 100_000 };
    const setups = contenders.map((contender) => ({ contender, ...shape }));
    const rows = compare('operations', setups).map(({ hit, overwrite }, i) => [
      contenders[i] === 'lru-cache' ? 'lru-cache, by reference' : contenders[i],
      whole(hit),
      whole(overwrite),
    ]);
    table('10,000 objects of 200 bytes, ns a call', ['Cache', 'get', 'set'], rows);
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

  collection() {
    const counts = [10_000, 1_000_000, 5_000_000];
    const rows = ['Memshare', 'lru-cache'].map((contender) => [
      contender,
      ...counts.map((entries) => measure('collection', { contender, entries }).toFixed(1)),
    ]);
    table('A full garbage collection, ms', ['Entries', ...counts.map(whole)], rows);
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

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
if (!wanted.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`usage: npm run bench [-- ${Object.keys(SECTIONS).join(' ')}]`);
  process.exit(2);
}
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of wanted) SECTIONS[name]();
