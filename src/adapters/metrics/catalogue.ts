/**
 * Every metric, once for both libraries. Names and units are written as OpenTelemetry writes them. To
 * export a new figure of `stats()`, describe it in one of the tables below.
 */
import type {
  BusStats,
  CacheStats,
  CleanerMode,
  ForecastPoint,
  TenantStats,
  Usage,
} from '../../index.js';
import type { TierFigures } from './options.js';

export type SharedFigures = Required<Omit<Usage, 'hitRate'>>;
export type TenantFigures = Required<Omit<TenantStats, 'hitRate' | 'generation'>>;

/** All the figures of one collection. */
export interface Reading {
  readonly isOpen: boolean;
  readonly cache: CacheStats & SharedFigures;
  readonly tenants: ReadonlyMap<string, TenantFigures>;
  /** The sum over every tenant that has no label. */
  readonly overflow: SharedFigures;
  /** Empty if the cache makes none, or has yet to see enough reads. */
  readonly forecast: readonly ForecastPoint[];
  readonly tier: TierFigures | undefined;
}

export type Labels = Record<string, string>;

export interface Point {
  readonly value: number;
  readonly labels: Labels;
  /**
   * The series has no value now, and is best left out. OpenTelemetry would go on repeating its last one,
   * so there it gets `value` if it was ever reported.
   */
  readonly isAbsent?: boolean;
}

interface Description {
  readonly kind: 'counter' | 'gauge';
  readonly name: string;
  readonly unit?: 'By' | 's';
  readonly help: string;
  /** How prom-client merges the values of a cluster's workers. Default: it adds them up. */
  readonly aggregator?: 'average' | 'min' | 'max';
}

export interface Metric extends Description {
  readonly labelNames: string[];
  pointsOf(reading: Reading): Point[];
}

/** A label of its own, and not a value of `tenant`, because any string can be a tenant's id. */
const OVERFLOW: Labels = { overflow: 'true' };
const CLEANER_MODES: CleanerMode[] = ['event-loop', 'worker', 'inline'];
/** The multiples of the capacity for which `forecast()` gives a point, in its order. */
const MULTIPLES = [0.25, 0.5, 1, 2, 4];

/** The figures that the cache and each tenant both have. */
export const SHARED: Record<keyof SharedFigures, Description> = {
  hits: counter('hits', 'Reads that found a value'),
  misses: counter('misses', 'Reads that found no value'),
  staleHits: counter('stale_hits', 'Stale values returned'),
  sets: counter('sets', 'Values stored'),
  rejections: counter('rejections', 'Writes that were refused'),
  deletes: counter('deletes', 'Keys deleted'),
  invalidations: counter('invalidations', 'Tags invalidated'),
  evictions: counter('evictions', 'Live entries removed to make room'),
  expirations: counter('expirations', 'Entries removed because their lifetime was over'),
  loads: counter('loads', 'Loads that have ended'),
  loadFailures: counter('load_failures', 'Loads that failed or timed out'),
  loadMs: counter('load_time', 'Total time of the loads that have ended', 's'),
  loading: gauge('loading', 'Loads under way'),
  entries: gauge('entries', 'Entries held'),
  bytes: gauge('used', 'Keys, values, tags and their overhead', 'By'),
  savedBytes: gauge(
    'compression_saved',
    'Memory that compression saves, net of dictionaries',
    'By',
  ),
};

export const TENANT_ONLY: Record<Exclude<keyof TenantFigures, keyof SharedFigures>, Description> = {
  reserved: gauge('reserved', 'Memory reserved', 'By'),
  limit: gauge('limit', 'The most memory that may be held', 'By'),
  guaranteed: gauge('guaranteed', 'Memory within which nothing is evicted', 'By'),
  target: gauge('target', 'Memory that the sharing policy allots', 'By'),
  averageTarget: gauge('average_target', 'Mean of the memory that the sharing policy allots', 'By'),
  shadowHits: counter('shadow_hits', 'Misses that a little more memory would have saved'),
};

const BUS: Record<keyof BusStats, Description> = {
  isInTouch: {
    ...gauge('bus.in_touch', '1 while the bus is in touch, and 0 while it is cut off'),
    aggregator: 'min',
  },
  isServing: {
    ...gauge('bus.serving', '1 while the bus lets the cache answer reads, and 0 otherwise'),
    aggregator: 'min',
  },
  sent: counter('bus.sent', 'Removals that the server has accepted'),
  received: counter('bus.received', 'Removals heard from other caches'),
  waiting: gauge('bus.waiting', 'Removals that the server has yet to accept'),
  drops: counter('bus.drops', 'Times that all entries were dropped, after a gap in the messages'),
};

const TIER: Record<keyof TierFigures, Description> = {
  tracking: {
    ...gauge('redis.tracking', '1 while local copies are in use, and 0 otherwise'),
    aggregator: 'min',
  },
  localHits: counter('redis.local_hits', 'Reads that a local copy answered'),
  remoteHits: counter('redis.remote_hits', 'Reads that Redis answered with a value'),
  misses: counter('redis.misses', 'Reads that found no value, or failed'),
  invalidations: counter('redis.invalidations', 'Changes that Redis reported'),
  errors: counter('redis.errors', 'Failures of the Redis tier'),
};

const CACHE_METRICS: readonly Metric[] = [
  single(gauge('capacity', 'All the memory the cache may hold', 'By'), (r) => r.cache.capacity),
  single(gauge('allocated', 'All the memory the cache holds', 'By'), (r) => r.cache.allocatedBytes),
  single(counter('cleaner.passes', 'Cleaning passes finished'), (r) => r.cache.cleaner.passes),
  single(
    counter('cleaner.moved', 'Memory copied by passes', 'By'),
    (r) => r.cache.cleaner.bytesMoved,
  ),
  single(
    counter('cleaner.busy', "Time that the cache's own thread spent on cleaning", 's'),
    (r) => r.cache.cleaner.busyMs,
  ),
  {
    ...gauge('cleaner.mode', '1 for the mode that the cleaner runs in, and 0 for the others'),
    aggregator: 'max',
    labelNames: ['mode'],
    pointsOf: ({ isOpen, cache }) =>
      CLEANER_MODES.map((mode) => ({
        value: Number(isOpen && cache.cleaner.mode === mode),
        labels: { mode },
      })),
  },
  ...keysOf(SHARED).flatMap((field) => [
    single(SHARED[field], (r) => r.cache[field]),
    byTenant(SHARED[field], field, (r) => r.overflow[field]),
  ]),
  ...keysOf(TENANT_ONLY).map((field) => byTenant(TENANT_ONLY[field], field)),
];

const FORECAST_METRICS: readonly Metric[] = [
  {
    // Reported before there is a forecast too, so that a sum over workers covers them all.
    ...gauge('forecast.capacity', 'A multiple of the capacity', 'By'),
    labelNames: ['multiple'],
    pointsOf: ({ cache, forecast }) =>
      MULTIPLES.map((multiple, i) =>
        atMultiple(i, forecast[i]?.bytes ?? Math.round(multiple * cache.capacity)),
      ),
  },
  {
    ...gauge('forecast.hit_rate', 'The hit rate forecast for that capacity'),
    aggregator: 'average',
    labelNames: ['multiple'],
    pointsOf: ({ isOpen, forecast }) =>
      isOpen
        ? forecast.map(({ hitRate }, i) => atMultiple(i, hitRate))
        : MULTIPLES.map((_, i) => ({ ...atMultiple(i, 0), isAbsent: true })),
  },
];

const BUS_METRICS = keysOf(BUS).map((field) =>
  single(BUS[field], (r) => Number(r.cache.bus![field])),
);
const TIER_METRICS = keysOf(TIER).map((field) =>
  single(TIER[field], (r) => Number(r.tier![field])),
);

/** The metrics of a cache that has these features. */
export function metricsFor(has: Record<'forecast' | 'bus' | 'tier', boolean>): readonly Metric[] {
  return [
    ...CACHE_METRICS,
    ...(has.forecast ? FORECAST_METRICS : []),
    ...(has.bus ? BUS_METRICS : []),
    ...(has.tier ? TIER_METRICS : []),
  ];
}

/** The fields of a table that are of one kind. */
export function fieldsOf<F extends string>(
  table: Record<F, Description>,
  kind: Description['kind'],
): F[] {
  return keysOf(table).filter((field) => table[field].kind === kind);
}

function counter(name: string, help: string, unit?: Description['unit']): Description {
  return { kind: 'counter', name, help, unit };
}

function gauge(name: string, help: string, unit?: Description['unit']): Description {
  return { kind: 'gauge', name, help, unit };
}

/** A metric of one series. */
function single(description: Description, figureOf: (reading: Reading) => number): Metric {
  const pointsOf = (reading: Reading): Point[] => [pointOf(description, figureOf(reading), {})];
  return { ...description, labelNames: [], pointsOf };
}

function byTenant(
  description: Description,
  field: keyof TenantFigures,
  overflowOf?: (reading: Reading) => number,
): Metric {
  return {
    ...description,
    name: `tenant.${description.name}`,
    help: `${description.help}, by tenant`,
    labelNames: ['tenant', 'overflow'],
    pointsOf: (reading) => [
      ...Array.from(reading.tenants, ([tenant, figures]) =>
        pointOf(description, figures[field], { tenant }),
      ),
      ...(overflowOf ? [pointOf(description, overflowOf(reading), OVERFLOW)] : []),
    ],
  };
}

/**
 * `stats()` gives times in milliseconds. A limit of `Infinity` is left out: a worker sends its metrics to
 * the primary as JSON, where it would turn into `null`, and be merged as 0.
 */
function pointOf({ unit }: Description, figure: number, labels: Labels): Point {
  return { value: unit === 's' ? figure / 1000 : figure, labels, isAbsent: figure === Infinity };
}

function atMultiple(index: number, value: number): Point {
  return { value, labels: { multiple: String(MULTIPLES[index]) } };
}

function keysOf<T extends object>(object: T): (keyof T)[] {
  return Object.keys(object) as (keyof T)[];
}
