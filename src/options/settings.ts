/** Turns the options of a cache and its tenants into checked settings, with every default filled in. */
import { checkTypes, type Codec, type Types } from '../values/codec/types.js';
import { DEFAULT_RANKING } from '../policies/ranking/lru.js';
import type { RankingFunction } from '../policies/ranking/ranking-function.js';
import { sharedWithCredits } from '../policies/sharing/shared-with-credits.js';
import type { SharingPolicy } from '../policies/sharing/sharing-policy.js';
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkMethods,
  checkNumber,
  checkObject,
  checkOptions,
  checkPositiveDuration,
  checkString,
  optional,
} from '../support/checks.js';
import { outOfRange, withCode, wrongType } from '../support/errors.js';
import { GiB, KiB } from '../support/numbers.js';
import { parseSize } from '../support/size.js';
import { type Bus, JOIN } from './bus.js';
import type {
  CleanerMode,
  CleanerOptions,
  MemshareOptions,
  RejectListener,
  RemoveListener,
  TenantOptions,
} from './types.js';

const MAX_TENANTS = 65_535;
const MODES: readonly unknown[] = ['event-loop', 'worker', 'inline'];
const TENANT_OPTIONS = ['reserved', 'limit', 'ranking', 'ttl', 'sliding', 'credit', 'compress'];
// prettier-ignore
const CACHE_OPTIONS = [
  'capacity', 'sharing', 'ranking', 'ttl', 'sliding', 'tenants', 'maxTenants', 'cleaner', 'segmentSize',
  'maxEntrySize', 'frozenSize', 'codec', 'types', 'clock', 'seed', 'onRemove', 'onReject', 'shareAs',
  'forecast', 'compress', 'tenantDefaults', 'bus',
];

export interface TenantSettings {
  readonly reservedBytes: number;
  readonly limitBytes: number;
  readonly ranking: RankingFunction;
  readonly ttlMs: number;
  readonly isSliding: boolean;
  readonly isCompressed: boolean;
  readonly creditBytes: number | undefined;
}

export interface Settings {
  readonly capacityBytes: number;
  readonly sharing: SharingPolicy;
  readonly tenantDefaults: TenantSettings;
  readonly tenants: readonly (readonly [id: string, options: TenantOptions])[];
  readonly maxTenants: number;
  readonly mode: CleanerMode;
  readonly segmentsPerPass: number | undefined;
  readonly segmentBytes: number | undefined;
  readonly maxEntryBytes: number | undefined;
  readonly frozenBytes: number | undefined;
  readonly codec: Codec | undefined;
  readonly types: Types | undefined;
  readonly clock: (() => number) | undefined;
  readonly seed: number | undefined;
  readonly isForecasting: boolean;
  readonly onRemove: RemoveListener | undefined;
  readonly onReject: RejectListener | undefined;
  readonly shareAs: string | undefined;
  readonly bus: Bus | undefined;
}

export function resolveSettings(options: MemshareOptions): Settings {
  checkOptions('options', options, CACHE_OPTIONS);
  const capacityBytes = parseCapacity(options.capacity);
  const { sharing = sharedWithCredits(), ranking = DEFAULT_RANKING, ttl = Infinity } = options;
  const { tenants = {}, maxTenants = MAX_TENANTS, cleaner = {}, sliding = false } = options;
  checkObject('tenants', tenants);
  if (Symbol.iterator in tenants) throw wrongType('tenants', 'a plain object, by id', tenants);
  return {
    capacityBytes,
    sharing: checkSharing(sharing),
    tenantDefaults: resolveDefaults(options.tenantDefaults, {
      reservedBytes: 0,
      limitBytes: Infinity,
      ranking: checkRanking('ranking', ranking),
      ttlMs: checkPositiveDuration('ttl', ttl),
      isSliding: checkBoolean('sliding', sliding),
      isCompressed: optional(options.compress, (on) => checkBoolean('compress', on)) ?? false,
      creditBytes: undefined,
    }),
    tenants: Object.entries(tenants),
    maxTenants: checkInteger('maxTenants', maxTenants, 1, MAX_TENANTS),
    ...resolveCleaner(typeof cleaner === 'string' ? { mode: cleaner } : cleaner),
    segmentBytes: optional(options.segmentSize, (size) =>
      parseSize('segmentSize', size, KiB, capacityBytes / 4),
    ),
    maxEntryBytes: optional(options.maxEntrySize, (size) =>
      parseSize('maxEntrySize', size, 1, capacityBytes),
    ),
    frozenBytes: optional(options.frozenSize, (size) => parseSize('frozenSize', size)),
    codec: optional(options.codec, checkCodec),
    types: optional(options.types, (types) => checkTypes(types, options.codec)),
    clock: optional(options.clock, (clock) => checkFunction('clock', clock)),
    seed: optional(options.seed, (seed) =>
      checkNumber('seed', seed, -Number.MAX_VALUE, Number.MAX_VALUE),
    ),
    isForecasting: optional(options.forecast, (on) => checkBoolean('forecast', on)) ?? false,
    onRemove: optional(options.onRemove, (listener) => checkFunction('onRemove', listener)),
    onReject: optional(options.onReject, (listener) => checkFunction('onReject', listener)),
    shareAs: optional(options.shareAs, (name) => checkString('shareAs', name)),
    bus: optional(options.bus, checkBus),
  };
}

/** Applies `options` over a tenant's `current` settings. `tenant` names it in errors. */
export function resolveTenant(
  tenant: string,
  options: TenantOptions,
  current: TenantSettings,
): TenantSettings {
  checkOptions(tenant, options, TENANT_OPTIONS);
  const { reserved = current.reservedBytes, limit = current.limitBytes } = options;
  const { ranking = current.ranking, ttl = current.ttlMs, credit = current.creditBytes } = options;
  const { sliding = current.isSliding, compress = current.isCompressed } = options;
  const reservedBytes = parseSize(`reserved of ${tenant}`, reserved);
  return {
    reservedBytes,
    limitBytes: parseSize(`limit of ${tenant}`, limit, reservedBytes),
    ranking: checkRanking(`ranking of ${tenant}`, ranking),
    ttlMs: checkPositiveDuration(`ttl of ${tenant}`, ttl),
    isSliding: checkBoolean(`sliding of ${tenant}`, sliding),
    isCompressed: checkBoolean(`compress of ${tenant}`, compress),
    creditBytes: optional(credit, (size) => parseSize(`credit of ${tenant}`, size)),
  };
}

function resolveDefaults(options: TenantOptions = {}, ofCache: TenantSettings): TenantSettings {
  checkObject('tenantDefaults', options);
  if (options.reserved === undefined) return resolveTenant('tenantDefaults', options, ofCache);
  const message =
    'tenantDefaults cannot have reserved: any new id would then reserve memory, and reservations ' +
    'must stay within the capacity. Reserve for each tenant, in tenants or with configureTenant';
  throw withCode('ERR_MEMSHARE_UNKNOWN_OPTION', new TypeError(message));
}

export function parseCapacity(capacity: unknown): number {
  return parseSize('capacity', capacity, 64 * KiB, 16 * GiB);
}

export function checkCodec(codec: Codec): Codec {
  return checkMethods('codec', codec, ['encode', 'decode'], 'an object with encode and decode');
}

export function checkSharing(policy: SharingPolicy): SharingPolicy {
  return checkMethods('sharing', policy, ['start'], 'a policy, such as the result of adaptive()');
}

function checkBus(bus: Bus): Bus {
  if (typeof bus?.[JOIN] === 'function') return bus;
  throw wrongType('bus', 'the result of clusterBus(), redisBus() or postgresBus()', bus);
}

function checkRanking(name: string, ranking: RankingFunction): RankingFunction {
  return checkMethods(name, ranking, ['rank'], 'an object with a rank method, such as lru()');
}

function resolveCleaner(options: CleanerOptions): Pick<Settings, 'mode' | 'segmentsPerPass'> {
  checkOptions('cleaner', options, ['mode', 'segmentsPerPass']);
  const { mode = 'event-loop', segmentsPerPass } = options;
  if (!MODES.includes(mode)) throw outOfRange('cleaner', `one of ${MODES.join(', ')}`, mode);
  return {
    mode,
    segmentsPerPass: optional(segmentsPerPass, (n) => checkInteger('segmentsPerPass', n, 1, 1024)),
  };
}
