/**
 * Greedy-Dual-Size-Frequency (Cherkasova, 1998), as an ideal cache that wastes nothing. Each use gives an
 * entry the priority `inflation + uses / size`. The lowest leaves first, and its priority becomes the
 * inflation, so that entries which are no longer used fall behind. It ignores lifetimes.
 */
import { type Contender, isTooLarge, keyBytes } from '../../../src/cli/replay/contender.js';
import type { Request } from '../../../src/cli/traces/request.js';
import { IDEAL_OVERHEAD_BYTES } from './contenders.js';

interface Entry {
  readonly name: string;
  readonly bytes: number;
  uses: number;
  priority: number;
  /** Its index in the heap. */
  place: number;
}

const nameOf = ({ tenant, key }: Pick<Request, 'tenant' | 'key'>): string =>
  `${tenant.length}:${tenant}${key}`;

export function gdsf(capacity: number): Contender {
  return {
    name: 'GDSF',
    open() {
      const cache = new Gdsf(capacity);
      return {
        get: (request) => cache.use(nameOf(request)),
        set(request) {
          cache.delete(nameOf(request));
          if (isTooLarge(request, capacity)) return false;
          cache.add(nameOf(request), keyBytes(request.key) + request.size + IDEAL_OVERHEAD_BYTES);
          return true;
        },
        touch: (request) => void cache.use(nameOf(request)),
        delete: (request) => cache.delete(nameOf(request)),
        memoryOf: () => ({ bytes: NaN }),
        close: () => undefined,
      };
    },
  };
}

class Gdsf {
  private readonly byName = new Map<string, Entry>();
  private readonly heap: Entry[] = [];
  private inflation = 0;
  private heldBytes = 0;

  constructor(private readonly capacity: number) {}

  use(name: string): boolean {
    const entry = this.byName.get(name);
    if (entry === undefined) return false;
    entry.uses++;
    entry.priority = this.inflation + entry.uses / entry.bytes;
    this.settle(entry);
    return true;
  }

  /** The newcomer may itself be the entry that leaves. */
  add(name: string, bytes: number): void {
    const entry = { name, bytes, uses: 0, priority: 0, place: this.heap.length };
    this.byName.set(name, entry);
    this.heap.push(entry);
    this.heldBytes += bytes;
    this.use(name);
    while (this.heldBytes > this.capacity) {
      this.inflation = this.heap[0].priority;
      this.delete(this.heap[0].name);
    }
  }

  delete(name: string): void {
    const entry = this.byName.get(name);
    if (entry === undefined) return;
    this.byName.delete(name);
    this.heldBytes -= entry.bytes;
    const last = this.heap.at(-1)!;
    this.swap(entry, last);
    this.heap.pop();
    if (last !== entry) this.settle(last);
  }

  /** Moves an entry up or down the heap to where it belongs. */
  private settle(entry: Entry): void {
    const { heap } = this;
    for (;;) {
      const parent = heap[(entry.place - 1) >> 1];
      const [left, right] = [heap[2 * entry.place + 1], heap[2 * entry.place + 2]];
      const child = right !== undefined && right.priority < left.priority ? right : left;
      if (parent !== undefined && parent.priority > entry.priority) this.swap(entry, parent);
      else if (child !== undefined && child.priority < entry.priority) this.swap(entry, child);
      else return;
    }
  }

  private swap(a: Entry, b: Entry): void {
    [a.place, b.place] = [b.place, a.place];
    this.heap[a.place] = a;
    this.heap[b.place] = b;
  }
}
