import type {
  RejectListener,
  RejectReason,
  RemoveListener,
  RemoveReason,
} from '../../options/types.js';
import { catchRejection, type Warnings } from '../../support/user-code.js';

/** Holds events back until an operation is over, so that a listener may call the cache. */
export class Notifier {
  private queue: (() => unknown)[] = [];
  private delivering = false;

  constructor(
    private readonly onRemove: RemoveListener | undefined,
    private readonly onReject: RejectListener | undefined,
    private readonly warnings: Warnings,
  ) {}

  /** When nobody listens, there is no need to read a removed entry's key. */
  get wantsRemovals(): boolean {
    return this.onRemove !== undefined;
  }

  removed(tenant: string, key: string, reason: RemoveReason): void {
    const { onRemove } = this;
    if (onRemove) this.enqueue(() => onRemove(tenant, key, reason));
  }

  rejected(tenant: string, key: string, reason: RejectReason): void {
    const { onReject } = this;
    if (onReject) this.enqueue(() => onReject(tenant, key, reason));
  }

  enqueue(callListener: () => unknown): void {
    this.queue.push(callListener);
  }

  flush(): void {
    if (this.queue.length > 0 && !this.delivering) this.deliver();
  }

  private deliver(): void {
    const warn = (error: unknown): void =>
      this.warnings.emit('MEMSHARE_LISTENER_FAILED', 'A listener threw', error);
    this.delivering = true;
    while (this.queue.length > 0) {
      const events = this.queue;
      this.queue = [];
      for (const callListener of events) {
        try {
          catchRejection(callListener(), warn);
        } catch (error) {
          warn(error);
        }
      }
    }
    this.delivering = false;
  }
}
