/**
 * The revalidations that this process knows of, in bounded memory.
 *
 * They are kept in Next.js's own tags manifest, because only that can make Next.js serve a page as stale
 * with its usual headers. Next.js never removes a tag from it, so the oldest are moved to a sketch, which
 * the manifest's `get` falls back on. The sketch errs only one way: it can expire an entry needlessly.
 *
 * A needless render can fail for a built page, which may need something that only the build had. So the
 * tags of built pages are pinned: they stay in the manifest, and the sketch is not asked about them.
 */
import { now, type TagTimes } from './next-js.js';
import type { Durations } from './types.js';

/** This many of the latest tags are kept exactly. The manifest is trimmed when it has twice as many. */
export const EXACT_TAGS = 8192;

export class Revalidations {
  private readonly pinned = new Set<string>();
  /** The sources of pinned tags that have yet to be read. Most processes never trim, and never read them. */
  private readonly unreadPins: AsyncIterable<string>[] = [];
  private sketch: TimeSketch | undefined;
  private trimAtSize = 2 * EXACT_TAGS;
  private trimming: Promise<void> | undefined;

  constructor(private readonly manifest: Map<string, TagTimes>) {}

  /** Does to a tag what Next.js's own handlers do. */
  record(tag: string, durations: Durations | undefined): void {
    const times = { ...this.manifest.get(tag) };
    const time = now();
    if (durations === undefined) times.expired = time;
    else {
      times.stale = time;
      if (durations.expire !== undefined) times.expired = time + durations.expire * 1000;
    }
    this.put(tag, times);
  }

  /** Expires just those entries with this tag that date from before `time`. */
  expireBefore(tag: string, time: number): void {
    this.put(tag, { expired: time });
  }

  /** The latest time at which one of the tags expires, or 0. */
  expirationOf(tags: string[]): number {
    return tags.reduce((time, tag) => Math.max(time, this.manifest.get(tag)?.expired ?? 0), 0);
  }

  pin(tags: AsyncIterable<string>): void {
    this.unreadPins.push(tags);
  }

  /** Resolves once the manifest is within its bound. */
  async trimmed(): Promise<void> {
    await this.trimming;
  }

  private put(tag: string, times: TagTimes): void {
    // A Map keeps the order of insertion, so this moves the tag to the newest end.
    this.manifest.delete(tag);
    this.manifest.set(tag, times);
    if (this.manifest.size < this.trimAtSize) return;
    this.trimming ??= this.trim().finally(() => (this.trimming = undefined));
  }

  private async trim(): Promise<void> {
    const { manifest, pinned } = this;
    while (this.unreadPins.length > 0) {
      for await (const tag of this.unreadPins.pop()!) {
        // An earlier trim may have moved the tag to the sketch.
        const times = manifest.get(tag);
        if (times !== undefined) manifest.set(tag, times);
        pinned.add(tag);
      }
    }
    const sketch = (this.sketch ??= this.openSketch());
    const unpinned = [...manifest].filter(([tag]) => !pinned.has(tag));
    const time = now();
    for (const [tag, { stale, expired = 0 }] of unpinned.slice(0, -EXACT_TAGS)) {
      sketch.add(tag, expired > time ? (stale ?? time) : Math.max(stale ?? 0, expired));
      manifest.delete(tag);
    }
    this.trimAtSize = manifest.size + EXACT_TAGS;
  }

  /** Replaces the manifest's `get`, so that any of Next.js's own handlers still in use stays correct. */
  private openSketch(): TimeSketch {
    const sketch = new TimeSketch();
    const getExact = this.manifest.get.bind(this.manifest);
    this.manifest.get = (tag) => {
      const times = getExact(tag);
      if (times !== undefined || this.pinned.has(tag)) return times;
      const expired = sketch.latest(tag);
      return expired === undefined ? undefined : { expired };
    };
    return sketch;
  }
}

const CELL_BITS = 20;
const CELLS_PER_TAG = 4;

/**
 * A count-min sketch of times, in 4 MiB. Each cell holds the latest time of the tags that hash to it, so
 * the earliest of a tag's cells is never before the tag's own time.
 */
class TimeSketch {
  /** Seconds since the epoch, rounded up. */
  private readonly cells = new Uint32Array(2 ** CELL_BITS);
  /** Keeps a time that was rounded up out of the future, where it would not count yet. */
  private latestTime = 0;

  add(tag: string, time: number): void {
    this.latestTime = Math.max(this.latestTime, time);
    const seconds = Math.ceil(time / 1000);
    for (const cell of cellsOf(tag)) this.cells[cell] = Math.max(this.cells[cell], seconds);
  }

  latest(tag: string): number | undefined {
    const seconds = Math.min(...cellsOf(tag).map((cell) => this.cells[cell]));
    return seconds === 0 ? undefined : Math.min(seconds * 1000, this.latestTime);
  }
}

/** FNV-1a of the tag seeds a xorshift-multiply generator, whose top bits choose the cells. */
function cellsOf(tag: string): number[] {
  let hash = 0x811c9dc5;
  for (let i = 0; i < tag.length; i++) hash = Math.imul(hash ^ tag.charCodeAt(i), 0x01000193);
  const cells = [];
  while (cells.length < CELLS_PER_TAG) {
    hash = Math.imul(hash ^ (hash >>> 15), 0x9e3779b1);
    cells.push(hash >>> (32 - CELL_BITS));
  }
  return cells;
}
