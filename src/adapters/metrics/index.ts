/**
 * The cache's and each tenant's figures, for OpenTelemetry and for prom-client. This module imports
 * neither library, nor their types: the caller passes in the one that it uses.
 *
 * @module memshare/metrics
 */
export {
  type OpenTelemetryInstrumentOptions,
  type OpenTelemetryMeter,
  type OpenTelemetryObserver,
  registerOpenTelemetry,
} from './open-telemetry.js';
export type { MetricsOptions } from './options.js';
export {
  type PromClient,
  type PromClientMetricClass,
  type PromClientMetricConfig,
  type PromClientOptions,
  type PromClientRegistry,
  registerPromClient,
} from './prom-client.js';
