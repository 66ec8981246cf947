/** Every export is a promise to users. Changing this list should be a decision, and in the changelog. */
export const EXPORTS = {
  '.': {
    values:
      'Memshare adaptive hitDensity idleTax lfu lru partitioned segmentedLru sharedWithCredits',
    types: `
      RestoreOptions RestoreResult SaveOptions SaveResult SnapshotSource SnapshotTarget
      Bus BusStats EntryInfo InvalidateListener LocalChanges
      BatchLoadContext BatchLoader Fetched Frozen LoadContext ResultContext
      CacheState CacheStats CleanerMode CleanerOptions CleanerStats Codec ErrorCode FetchOptions ForecastPoint
      IdleTaxOptions IterationOptions Loader MemshareOptions RankingFunction RejectListener
      RejectReason RemoveListener RemoveReason SetOptions SharedWithCreditsOptions SharingPlan
      SharingPolicy Size TenantOptions TenantState TenantStats TenantView TypeCodec Types Usage`,
  },
  './testing': { values: 'createTestCache', types: 'TestCache TestCacheOptions' },
  './threads': { values: 'connect', types: 'ConnectOptions ConnectedCache ConnectedView' },
  './keyv': { values: 'KeyvMemshare', types: 'KeyvMemshareOptions' },
  './http': {
    values: 'cacheHandler cacheMiddleware cachePlugin isRefresh',
    types: 'HttpCacheOptions PluginRequest',
  },
  './metrics': {
    values: 'registerOpenTelemetry registerPromClient',
    types: `
      MetricsOptions OpenTelemetryInstrumentOptions OpenTelemetryMeter OpenTelemetryObserver
      PromClient PromClientMetricClass PromClientMetricConfig PromClientOptions PromClientRegistry`,
  },
  './memcached': {
    values: 'createMemcachedServer readItem',
    types: 'Authenticate MemcachedItem MemcachedServerOptions',
  },
  './redis': {
    values: 'createRedisTier',
    types: 'RedisTier RedisTierClient RedisTierOptions RedisTierStats RedisTierView',
  },
  './unstorage': { values: 'default', types: 'MemshareDriver MemshareDriverOptions' },
  './bus': {
    values: 'clusterBus postgresBus redisBus',
    types: 'Bus BusOptions BusStats PostgresBusPool RedisBusClient',
  },
  './next': {
    values: 'createCacheHandler createUseCacheHandler',
    types: `CacheHandler CacheHandlerClass CacheHandlerEntry CacheHandlerOptions CacheHandlerValue Durations
      HandlerContext ReadContext UseCacheEntry UseCacheHandler WriteContext`,
  },
};

export const words = (text) => text.split(/\s+/).filter(Boolean).sort();
