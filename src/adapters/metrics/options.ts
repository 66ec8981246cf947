import { checkInteger, checkMethods, checkOptions, checkString } from '../../support/checks.js';
import { outOfRange, wrongType } from '../../support/errors.js';

const DEFAULT_MAX_TENANT_LABELS = 100;
const MAX_TENANT_LABELS = 65_535;
const MAX_LABEL_LENGTH = 256;
/** What both OpenTelemetry and Prometheus take as the start of a name. */
const PREFIX = /^[a-z]\w{0,63}$/i;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** The options of {@link registerOpenTelemetry} and {@link registerPromClient}. */
export interface MetricsOptions {
  /** Starts every metric's name. Give each cache its own. Default: `'memshare'`. */
  prefix?: string;
  /** How many tenants ever get a label. The others are added up in one overflow series. Default: 100. */
  maxTenantLabels?: number;
  /** Tenants that get a label before any other, even while they hold nothing. Default: none. */
  tenants?: readonly string[];
  /** A tier from `createRedisTier`, whose figures are then reported too. Default: none. */
  tier?: {
    /** The tier's figures. */
    stats(): Record<'localHits' | 'remoteHits' | 'misses' | 'invalidations' | 'errors', number> &
      Record<'tracking', boolean>;
  };
}

export type TierFigures = ReturnType<Required<MetricsOptions>['tier']['stats']>;
export type Settings = Required<Omit<MetricsOptions, 'tier'>> & Pick<MetricsOptions, 'tier'>;

export function resolveOptions(options: MetricsOptions, otherOptions: string[] = []): Settings {
  checkOptions('options', options, [
    'prefix',
    'maxTenantLabels',
    'tenants',
    'tier',
    ...otherOptions,
  ]);
  const {
    prefix = 'memshare',
    maxTenantLabels = DEFAULT_MAX_TENANT_LABELS,
    tenants = [],
    tier,
  } = options;
  if (!PREFIX.test(checkString('prefix', prefix))) {
    throw outOfRange('prefix', 'a letter, then up to 63 letters, digits or underscores', prefix);
  }
  checkInteger('maxTenantLabels', maxTenantLabels, 0, MAX_TENANT_LABELS);
  checkTenants(tenants, maxTenantLabels);
  if (tier !== undefined) checkMethods('tier', tier, ['stats'], 'a Redis tier');
  return { prefix, maxTenantLabels, tenants, tier };
}

/** Whether an id can be exported as it is. Lone surrogates all look alike in UTF-8, so two such ids would be exported as one series. */
export function canBeLabel(id: string): boolean {
  return id.length <= MAX_LABEL_LENGTH && !LONE_SURROGATE.test(id);
}

function checkTenants(tenants: unknown, maxCount: number): void {
  if (!Array.isArray(tenants)) throw wrongType('tenants', 'an array of strings', tenants);
  if (tenants.length > maxCount) {
    throw outOfRange(
      'the length of tenants',
      `at most maxTenantLabels, ${maxCount}`,
      tenants.length,
    );
  }
  for (const id of tenants) {
    if (canBeLabel(checkString('each of tenants', id))) continue;
    const expected = `well-formed text of at most ${MAX_LABEL_LENGTH} characters`;
    throw outOfRange('each of tenants', expected, id);
  }
}
