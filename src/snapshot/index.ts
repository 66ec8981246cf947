/**
 * One cache's saves and restores, and how they are kept from spoiling a good snapshot.
 *
 * - A cache that is being restored holds only a part of its snapshot, so a save waits for the restores
 *   that began before it. If one stalls, the save is refused.
 * - Calls on one file take turns, in the order in which they were made. See `files.ts`.
 * - After a restore that was cut short, the cache does not replace a larger snapshot that is whole.
 *
 * A call waits only for earlier calls, so none can wait for itself. Each also starts listening before
 * it first waits, both to its stream and to the cache's writes.
 */
import { checkNumber, checkOptions, checkString, optional } from '../support/checks.js';
import { closedError, outOfRange } from '../support/errors.js';
import { Timer } from '../support/timer.js';
import { isWhole } from './blocks.js';
import {
  destinationOf,
  inTurn,
  isPath,
  pathOf,
  readFile,
  replaceFile,
  savesTo,
  writeFile,
} from './files.js';
import { incomplete, MAX_APP_VERSION_LENGTH } from './format.js';
import type { Engine } from '../engine/engine.js';
import { Restorer } from './restore.js';
import { snapshotOf } from './save.js';
import { Cancellation, checkSource, ignore, readStream, writeStream } from './streams.js';
import type {
  RestoreOptions,
  RestoreResult,
  SaveOptions,
  SaveResult,
  SnapshotSource,
  SnapshotTarget,
} from './types.js';

/** A save gives up on a restore that has made no progress for this long, or up to twice as long. */
const STALLED_MS = 5000;
/** By this long after a failed restore, what the cache has gathered is better than the old snapshot. */
const PARTIAL_MS = 10 * 60_000;
/** Failures of a restore which mean that there was no usable snapshot, so a save may replace it. */
const NOTHING_MISSED = [
  'ENOENT',
  'ERR_MEMSHARE_SNAPSHOT_FOREIGN',
  'ERR_MEMSHARE_SNAPSHOT_TOO_NEW',
  'ERR_MEMSHARE_SNAPSHOT_OUTDATED',
];

interface Restore {
  readonly restorer: Restorer;
  readonly source: SnapshotSource;
  readonly result: Promise<RestoreResult>;
}

export class Snapshots {
  private readonly running = new Set<Cancellation>();
  private readonly restores = new Set<Restore>();
  /** Set by a restore that is cut short. The files that have been saved since are the cache's own. */
  private partial: { readonly until: number; readonly savedPaths: Set<string> } | undefined;

  constructor(private readonly engine: Engine) {}

  save(target: SnapshotTarget, options: SaveOptions = {}): Promise<SaveResult> {
    checkOptions('options', options, ['tenant', 'version']);
    const { tenant, version } = checked(options);
    const earlier = [...this.restores].filter(
      ({ restorer, source }) =>
        restorer.covers(tenant) && (isPath(source) || source !== (target as unknown)),
    );
    return this.run(async (cancellation) => {
      const counts = { entries: 0 };
      const chunks = snapshotOf(this.engine, { tenant, version }, counts);
      const bytes = isPath(target)
        ? await this.saveFile(pathOf('target', target), chunks, earlier, cancellation)
        : await this.saveStream(target, chunks, earlier, cancellation);
      return { ...counts, bytes };
    });
  }

  async restore(source: SnapshotSource, options: RestoreOptions = {}): Promise<RestoreResult> {
    checkOptions('options', options, ['tenant', 'version', 'maxAge']);
    const wanted = checked(options);
    const input = isPath(source) ? readSaved(pathOf('source', source)) : checkSource(source);
    const restorer = new Restorer(this.engine, wanted);
    const result = this.run((cancellation) => restorer.run(readStream(input, cancellation)));
    const restore = { restorer, source, result };
    this.restores.add(restore);
    try {
      const counts = await result;
      if (wanted.tenant === undefined) this.partial = undefined;
      return counts;
    } catch (error) {
      const until = this.engine.store.clock.poll() + PARTIAL_MS;
      if (isCutShort(error)) this.partial = { until, savedPaths: new Set() };
      throw error;
    } finally {
      this.restores.delete(restore);
    }
  }

  close(): void {
    for (const cancellation of this.running) cancellation.cancel(closedError());
  }

  private async run<T>(job: (cancellation: Cancellation) => Promise<T>): Promise<T> {
    const cancellation = new Cancellation();
    this.running.add(cancellation);
    try {
      return await job(cancellation);
    } finally {
      this.running.delete(cancellation);
    }
  }

  private saveFile(
    wantedPath: string,
    chunks: AsyncIterable<Uint8Array>,
    earlier: readonly Restore[],
    cancellation: Cancellation,
  ): Promise<number> {
    const path = destinationOf(wantedPath);
    return inTurn(path, async (turn) => {
      await cancellation.wait(Promise.all([turn, awaitRestores(earlier, cancellation)]));
      return replaceFile(path, async (draft, oldBytes) => {
        const newBytes = await writeFile(draft, chunks);
        if (newBytes < oldBytes && this.mayHaveMissed(path) && (await isWhole(readFile(path)))) {
          const remedy = 'Restore it again, or delete it';
          throw incomplete(
            `a restore was cut short, and ${path} holds more than the cache. ${remedy}`,
          );
        }
        this.partial?.savedPaths.add(path);
        return newBytes;
      });
    });
  }

  private mayHaveMissed(path: string): boolean {
    const { partial } = this;
    if (partial === undefined || partial.savedPaths.has(path)) return false;
    return this.engine.store.clock.poll() < partial.until;
  }

  /** A stream may be replacing a better snapshot, so the save fails if a restore that it waits for does. */
  private saveStream(
    target: NodeJS.WritableStream,
    chunks: AsyncIterable<Uint8Array>,
    earlier: readonly Restore[],
    cancellation: Cancellation,
  ): Promise<number> {
    const produce = async (): Promise<AsyncIterable<Uint8Array>> => {
      const areWhole = await awaitRestores(earlier, cancellation);
      if (!areWhole) throw incomplete('the restore that it waited for was cut short');
      return chunks;
    };
    return writeStream(target, produce, cancellation);
  }
}

/** Waits for the saves that were asked for before now, so as to read the newest snapshot. */
function readSaved(path: string): AsyncIterable<Uint8Array> {
  const saves = savesTo(path);
  return (async function* () {
    await saves;
    yield* readFile(path);
  })();
}

/** Waits for the restores, and returns whether none was cut short. */
async function awaitRestores(
  restores: readonly Restore[],
  cancellation: Cancellation,
): Promise<boolean> {
  if (restores.length === 0) return true;
  let lastSteps = -1;
  const checkProgress = (): void => {
    const steps = restores.reduce((sum, { restorer }) => sum + restorer.progress, 0);
    if (steps === lastSteps) return cancellation.cancel(incomplete('a restore has stalled'));
    lastSteps = steps;
    timer.set(STALLED_MS);
    timer.hold();
  };
  const timer = new Timer(checkProgress);
  checkProgress();
  try {
    const cuts = restores.map(({ result }) => result.then(ignore, isCutShort));
    return !(await cancellation.wait(Promise.all(cuts))).includes(true);
  } finally {
    timer.clear();
  }
}

function isCutShort(error: unknown): boolean {
  return !NOTHING_MISSED.includes((error as { code?: string } | undefined)?.code ?? '');
}

/** Returns a copy, so that later changes to the options change nothing. */
function checked({ tenant, version, maxAge }: RestoreOptions): RestoreOptions {
  return {
    tenant: optional(tenant, (id) => checkString('tenant', id)),
    version: optional(version, checkVersion),
    maxAge: optional(maxAge, (ms) => checkNumber('maxAge', ms, 0, Infinity)),
  };
}

function checkVersion(version: string): string {
  if (checkString('version', version).length <= MAX_APP_VERSION_LENGTH) return version;
  throw outOfRange('version', `at most ${MAX_APP_VERSION_LENGTH} characters long`, version);
}
