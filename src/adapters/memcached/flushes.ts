import type { TenantView } from '../../index.js';
import { MAX_DELAY_MS, Timer } from '../../support/timer.js';

/** Runs `flush_all`. As in memcached, each one replaces the tenant's last, if that is still waiting. */
export class Flushes {
  private readonly timers = new Map<string, Timer>();

  constructor(private readonly onError: (error: unknown) => void) {}

  schedule(tenant: TenantView, delayMs: number): void {
    this.timers.get(tenant.id)?.clear();
    this.timers.delete(tenant.id);
    if (delayMs <= 0) return tenant.clear();
    const stepMs = Math.min(delayMs, MAX_DELAY_MS);
    const timer = new Timer(() => {
      try {
        this.schedule(tenant, delayMs - stepMs);
      } catch (error) {
        this.onError(error);
      }
    });
    timer.set(stepMs);
    this.timers.set(tenant.id, timer);
  }

  cancelAll(): void {
    for (const timer of this.timers.values()) timer.clear();
    this.timers.clear();
  }
}
