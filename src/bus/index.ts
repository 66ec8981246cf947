/**
 * Carries removals between the caches of several processes. Each cache takes a bus of its own, as its
 * option `bus`.
 *
 * @module memshare/bus
 */
import type { Bus } from '../options/bus.js';
import { RemovalBus } from './bus.js';
import { clusterTransport } from './cluster.js';
import { type BusOptions, resolveSettings } from './options.js';
import { type PostgresBusPool, postgresTransport } from './postgres.js';
import { redisTransport } from './redis.js';
import { deploymentOf, type RedisBusClient } from './redis-clients.js';

export type { Bus, BusStats } from '../options/bus.js';
export type { BusOptions, PostgresBusPool, RedisBusClient };

/**
 * A bus among the processes of `node:cluster`, which needs no server. Called in the primary it relays, whether
 * or not a cache there takes it. Called in a worker it joins. Caches in one process can use it too.
 */
export function clusterBus(options: BusOptions = {}): Bus {
  const settings = resolveSettings(options);
  return new RemovalBus(clusterTransport(settings.channel), settings);
}

/** A bus over a Redis Stream. It opens its own connections, with the settings of `client`. */
export function redisBus(client: RedisBusClient, options: BusOptions = {}): Bus {
  const deployment = deploymentOf(client);
  const settings = resolveSettings(options);
  return new RemovalBus(redisTransport(deployment, settings.channel), settings);
}

/** A bus over Postgres's `LISTEN` and `NOTIFY`. It opens its own connection, with the settings of `pool`. */
export function postgresBus(pool: PostgresBusPool, options: BusOptions = {}): Bus {
  const settings = resolveSettings(options);
  return new RemovalBus(postgresTransport(pool, settings.channel), settings);
}
