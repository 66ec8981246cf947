import type { Memshare } from '../../index.js';
import { checkMethods } from '../../support/checks.js';
import { Collector } from './collector.js';
import { type MetricsOptions, resolveOptions } from './options.js';

/** What an OpenTelemetry instrument is created with. */
export interface OpenTelemetryInstrumentOptions {
  /** What it measures. */
  description?: string;
  /** Its unit, in UCUM. */
  unit?: string;
}

/** The part of OpenTelemetry's `BatchObservableResult` that is used. */
export interface OpenTelemetryObserver {
  /** Records one value. */
  observe(instrument: object, value: number, attributes: Record<string, string>): void;
}

/** The part of OpenTelemetry's `Meter` that is used. Pass the result of `metrics.getMeter(name)`. */
export interface OpenTelemetryMeter {
  /** Creates a counter that is read at collection time. */
  createObservableCounter(name: string, options: OpenTelemetryInstrumentOptions): object;
  /** Creates a gauge that is read at collection time. */
  createObservableGauge(name: string, options: OpenTelemetryInstrumentOptions): object;
  /** Has `callback` called at each collection. */
  addBatchObservableCallback(
    callback: (observer: OpenTelemetryObserver) => void,
    instruments: object[],
  ): void;
  /** Undoes `addBatchObservableCallback`. */
  removeBatchObservableCallback(
    callback: (observer: OpenTelemetryObserver) => void,
    instruments: object[],
  ): void;
}

/**
 * Reports a cache through an OpenTelemetry meter. The cache is read only when the meter is collected.
 *
 * @returns A function that stops the reports, and lets go of the cache.
 */
export function registerOpenTelemetry(
  cache: Memshare,
  meter: OpenTelemetryMeter,
  options: MetricsOptions = {},
): () => void {
  checkMethods('meter', meter, ['addBatchObservableCallback'], 'an OpenTelemetry Meter');
  const settings = resolveOptions(options);
  const collector = new Collector(cache, settings);
  const { metrics } = collector;

  const instruments = metrics.map(({ kind, name, help, unit }) => {
    const create = kind === 'counter' ? 'createObservableCounter' : 'createObservableGauge';
    return meter[create](`${settings.prefix}.${name}`, { description: help, unit });
  });
  const reported = metrics.map(() => new Set<string>());
  const observeAll = (observer: OpenTelemetryObserver): void => {
    const reading = collector.read();
    metrics.forEach((metric, i) => {
      for (const { value, labels, isAbsent } of metric.pointsOf(reading)) {
        const series = Object.entries(labels).join();
        if (isAbsent && !reported[i].has(series)) continue;
        reported[i].add(series);
        observer.observe(instruments[i], value, labels);
      }
    });
  };
  meter.addBatchObservableCallback(observeAll, instruments);
  return () => meter.removeBatchObservableCallback(observeAll, instruments);
}
