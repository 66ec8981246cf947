/** Compares each side's best set-up. Says which did better, and gives Memshare's settings as code to paste. */
import { escapeControls } from '../input-error.js';
import {
  byteMissRate,
  hitRate,
  missesOf,
  type Result,
  type Round,
  total,
} from '../replay/replay.js';
import { DEFAULT_SET_UP, type Settings, type SetUp } from '../replay/set-ups.js';
import { byteSize, count, percent, plural } from './text.js';

/** A gap below either of these is not worth changing caches for. */
const LEAST_SHARE_OF_MISSES = 0.05;
const LEAST_MISSES = 10;

const MAX_TENANTS_IN_CODE = 20;
const EXACT_UNITS = Object.entries({ GiB: 2 ** 30, MiB: 2 ** 20, KiB: 2 ** 10, GB: 1e9, MB: 1e6 });

/** The best set-up of each side, in one capacity. */
export interface Comparison {
  capacity: number;
  ours: Result;
  settings: Settings;
  theirs: Result;
  byDefault: Result;
}

/** A comparison for each capacity, or none if the trace has no reads. */
export function compare(rounds: Round[], setUps: SetUp[]): Comparison[] {
  if (total(rounds[0].results[0].all, 'reads') === 0) return [];
  return rounds.map(({ capacity, results }) => {
    // Of two set-ups with equal misses, the one that reserves less wins.
    const ranked = results
      .map((result, index) => ({ result, settings: setUps[index].settings }))
      .sort(
        (a, b) =>
          missesOf(a.result) - missesOf(b.result) ||
          (a.settings?.reservedShare ?? 0) - (b.settings?.reservedShare ?? 0),
      );
    const best = ranked.find(({ settings }) => settings)!;
    return {
      capacity,
      ours: best.result,
      settings: best.settings!,
      theirs: ranked.find(({ settings }) => !settings)!.result,
      byDefault: results.find(({ name }) => name === DEFAULT_SET_UP)!,
    };
  });
}

/** The verdict as sentences. The first says who won. */
export function verdictOn({ capacity, ours, theirs, byDefault }: Comparison): string[] {
  const gap = missesOf(ours) - missesOf(theirs);
  const misses = Math.abs(gap) === 1 ? 'miss' : 'misses';
  const amount = `${count(Math.abs(gap))} ${gap < 0 ? 'fewer' : 'more'} ${misses} than`;
  const [ourBytes, theirBytes] = [ours, theirs].map(({ all }) => byteMissRate(all));
  return [
    `In ${byteSize(capacity)}, ${outcome(missesOf(ours), missesOf(theirs))}.`,
    `Memshare did best with ${ours.name} in ${byteSize(capacity)}: ` +
      `a hit rate of ${percent(hitRate(ours.all))}, and ${gap === 0 ? 'as many misses as' : amount} ` +
      `${theirs.name} (${percent(hitRate(theirs.all))}).`,
    missesOf(byDefault) > missesOf(ours) &&
      `With its default policy, its hit rate was ${percent(hitRate(byDefault.all))}.`,
    ourBytes > theirBytes * (1 + LEAST_SHARE_OF_MISSES) &&
      `It missed more bytes than lru-cache: ${percent(ourBytes)} of those read, against ${percent(theirBytes)}.`,
  ].filter((sentence) => sentence !== false);
}

function outcome(ourMisses: number, theirMisses: number): string {
  const gap = Math.abs(ourMisses - theirMisses);
  if (gap === 0) return 'there is no difference between Memshare and lru-cache';
  const isSmall = gap < Math.max(LEAST_MISSES, LEAST_SHARE_OF_MISSES * theirMisses);
  if (ourMisses < theirMisses) {
    return isSmall
      ? 'the difference between Memshare and lru-cache is too small to matter'
      : `Memshare wins, with ${percent(gap / theirMisses, 0)} fewer misses than lru-cache`;
  }
  return isSmall
    ? 'lru-cache wins, but the difference is too small to matter'
    : `lru-cache wins, with ${percent(gap / ourMisses, 0)} fewer misses than Memshare`;
}

/** Code that opens a cache with the settings that missed least. Of equals, the smallest capacity wins. */
export function bestSettings(comparisons: Comparison[], tenants: string[]): string {
  const [{ capacity, settings }] = [...comparisons].sort(
    (a, b) => missesOf(a.ours) - missesOf(b.ours) || a.capacity - b.capacity,
  );
  const { sharing, ranking, reservedShare } = settings;
  const imports = [
    'Memshare',
    sharing.slice(0, sharing.indexOf('(')),
    ...(ranking ? [ranking] : []),
  ];
  const reserved = Math.floor((capacity * reservedShare) / tenants.length);
  return [
    `import { ${imports.join(', ')} } from 'memshare';`,
    '',
    'const cache = new Memshare({',
    `  capacity: ${sizeInCode(capacity)},`,
    `  sharing: ${sharing},`,
    ...(ranking ? [`  ranking: ${ranking}(),`] : []),
    ...(reserved > 0 ? reservationsOf(tenants, reserved) : []),
    '});',
  ].join('\n');
}

function reservationsOf(tenants: string[], reserved: number): string[] {
  const others = tenants.length - MAX_TENANTS_IN_CODE;
  return [
    '  tenants: {',
    ...tenants
      .slice(0, MAX_TENANTS_IN_CODE)
      .map((id) => `    ${propertyName(id)}: { reserved: ${sizeInCode(reserved)} },`),
    ...(others > 0 ? [`    // Reserve the same for the other ${plural(others, 'tenant')}.`] : []),
    '  },',
  ];
}

function sizeInCode(bytes: number): string {
  const unit = EXACT_UNITS.find(([, size]) => bytes % size === 0);
  return unit ? `'${bytes / unit[1]}${unit[0]}'` : String(bytes);
}

function propertyName(id: string): string {
  // Unless it is computed, this name sets an object's prototype.
  if (id === '__proto__') return "['__proto__']";
  return /^[a-z_]\w*$/i.test(id) ? id : `'${escapeControls(id.replace(/['\\]/g, '\\$&'))}'`;
}
