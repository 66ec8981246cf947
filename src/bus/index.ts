/**
 * Carries removals between the caches of several processes.
 *
 * @module memshare/bus
 */
export type { Bus, BusStats } from '../options/bus.js';
