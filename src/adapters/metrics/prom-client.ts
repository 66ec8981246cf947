import type { Memshare } from '../../index.js';
import { checkMethods } from '../../support/checks.js';
import { outOfRange } from '../../support/errors.js';
import type { Metric, Reading } from './catalogue.js';
import { Collector } from './collector.js';
import { type MetricsOptions, resolveOptions } from './options.js';

const UNIT_SUFFIXES = { By: '_bytes', s: '_seconds' };

/** The part of prom-client's `Registry` that is used. */
export interface PromClientRegistry {
  /** Adds a metric. */
  registerMetric(metric: object): void;
  /** The metric of that name, if there is one. */
  getSingleMetric(name: string): object | undefined;
  /** Removes the metric of that name. */
  removeSingleMetric(name: string): void;
}

/** What a prom-client metric is created with. */
export interface PromClientMetricConfig {
  /** Its name. */
  name: string;
  /** What it measures. */
  help: string;
  /** The labels that it may have. */
  labelNames: string[];
  /** How an `AggregatorRegistry` merges the values of a cluster's workers. */
  aggregator: 'sum' | 'average' | 'min' | 'max';
  /** Empty, so that it joins no registry by itself. */
  registers: never[];
  /** Called at each scrape. */
  collect(): void;
}

/** The part of prom-client's `Counter` and `Gauge` classes that is used. */
export interface PromClientMetricClass {
  /** Creates a metric. */
  new (config: PromClientMetricConfig): {
    /** Forgets every series. */
    reset(): void;
    /** Adds to one series. */
    inc(labels: Record<string, string>, value: number): void;
  };
}

/** The part of the prom-client module that is used. Pass the module itself. */
export interface PromClient {
  /** The class of counters. */
  Counter: PromClientMetricClass;
  /** The class of gauges. */
  Gauge: PromClientMetricClass;
  /** The default registry. */
  register: PromClientRegistry;
}

/** The options of {@link registerPromClient}. */
export interface PromClientOptions extends MetricsOptions {
  /** Where the metrics go. Default: prom-client's default registry. */
  registry?: PromClientRegistry;
}

/**
 * Reports a cache through prom-client. The cache is read only when the registry is scraped.
 *
 * @returns A function that removes the metrics from the registry, and lets go of the cache.
 */
export function registerPromClient(
  cache: Memshare,
  client: PromClient,
  options: PromClientOptions = {},
): () => void {
  checkMethods('client', client, ['Counter', 'Gauge'], 'the prom-client module');
  const settings = resolveOptions(options, ['registry']);
  const { registry = client.register } = options;
  checkMethods('registry', registry, ['registerMetric'], 'a prom-client Registry');
  const collector = new Collector(cache, settings);
  const read = oncePerScrape(collector);

  const series = collector.metrics.map((metric) => {
    const name = nameOf(settings.prefix, metric);
    if (registry.getSingleMetric(name) !== undefined) {
      throw outOfRange('prefix', `one that is free, but the registry has ${name}`, settings.prefix);
    }
    return { name, instrument: instrumentFor(client, name, metric, read) };
  });
  for (const { instrument } of series) registry.registerMetric(instrument);
  return () => {
    for (const { name, instrument } of series) {
      if (registry.getSingleMetric(name) === instrument) registry.removeSingleMetric(name);
    }
  };
}

function nameOf(prefix: string, { kind, name, unit }: Metric): string {
  const suffix = (unit ? UNIT_SUFFIXES[unit] : '') + (kind === 'counter' ? '_total' : '');
  return `${prefix}_${name.replaceAll('.', '_')}${suffix}`;
}

function instrumentFor(
  { Counter, Gauge }: PromClient,
  name: string,
  metric: Metric,
  read: () => Reading,
): object {
  const instrument = new (metric.kind === 'counter' ? Counter : Gauge)({
    name,
    help: metric.help,
    labelNames: metric.labelNames,
    aggregator: metric.aggregator ?? 'sum',
    registers: [],
    collect() {
      // A counter cannot be set, only added to.
      instrument.reset();
      for (const { value, labels, isAbsent } of metric.pointsOf(read())) {
        if (!isAbsent) instrument.inc(labels, value);
      }
    },
  });
  return instrument;
}

/** A scrape asks each metric in turn without yielding, so one reading serves until the next microtask. */
function oncePerScrape(collector: Collector): () => Reading {
  let reading: Reading | undefined;
  return () => {
    if (reading === undefined) queueMicrotask(() => (reading = undefined));
    return (reading ??= collector.read());
  };
}
