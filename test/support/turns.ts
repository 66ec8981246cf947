import { setImmediate as nextTurn } from 'node:timers/promises';
import { onTestFinished, vi } from 'vitest';
import { engineOf } from './structure.js';

/** Fakes time so that each slice of cleaning is a single step. Returns a function that runs one turn. */
export function useSteppedTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate'] });
  let nowMs = 0;
  // A spy would keep a record of each of a great many calls.
  performance.now = () => nowMs++;
  onTestFinished(() => void delete performance.now);
  return () => void vi.advanceTimersToNextTimer();
}

/** Resolves once a cache's worker has started. */
export async function workerReady(cache) {
  const link = engineOf(cache).cleaner.runner.worker;
  while (link.isAlive && link['mailbox'].heartbeat === 0) await nextTurn();
}
