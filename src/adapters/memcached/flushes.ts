import type { TenantView } from '../../index.js';

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Runs `flush_all`. As in memcached, each one replaces the tenant's last, if that is still waiting. */
export class Flushes {
  private readonly timers = new Map<string, NodeJS.Timeout>();

  constructor(private readonly onError: (error: unknown) => void) {}

  schedule(tenant: TenantView, delayMs: number): void {
    clearTimeout(this.timers.get(tenant.id));
    this.timers.delete(tenant.id);
    if (delayMs <= 0) return tenant.clear();
    const stepMs = Math.min(delayMs, MAX_TIMER_MS);
    const timer = setTimeout(() => {
      try {
        this.schedule(tenant, delayMs - stepMs);
      } catch (error) {
        this.onError(error);
      }
    }, stepMs);
    this.timers.set(tenant.id, timer.unref());
  }

  cancelAll(): void {
    for (const timer of this.timers.values()) clearTimeout(timer);
    this.timers.clear();
  }
}
