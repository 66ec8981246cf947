/** A cache's name is held by keeping a channel open, so it is free again as soon as its thread has died. */
import { threadId } from 'node:worker_threads';
import { describe, withCode } from '../../support/errors.js';
import { Channel, channelName } from '../common/channel.js';

/** A channel that another thread has just closed lingers until that thread's event loop turns. */
const MAX_LOOKS = 100;
const LOOK_MS = 2;

/** This thread's names, for every copy of the package. */
const REGISTRY = Symbol.for('memshare.names');
type Registry = Map<string, 'held' | 'closing'>;

/** Throws if the name is taken. Returns the function that gives it up. */
export function claimName(name: string): () => void {
  const names = ((globalThis as { [REGISTRY]?: Registry })[REGISTRY] ??= new Map() as Registry);
  if (names.get(name) === 'held') throw taken(name);
  // Of threads that try at the same moment, the one with the lowest id gets it.
  let isOutranked = false;
  const channel = new Channel<number, number>(channelName(name, 'owner'), (ids) => {
    isOutranked ||= ids.some((id) => id < threadId);
  });
  const wasOurs = names.get(name) === 'closing';
  const pause = new Int32Array(new SharedArrayBuffer(4));
  for (let looks = 0; !wasOurs && channel.hasPeer([threadId]); looks++) {
    Atomics.wait(pause, 0, 0, LOOK_MS);
    channel.receiveNow();
    if (!isOutranked && looks < MAX_LOOKS) continue;
    channel.close();
    throw taken(name);
  }
  names.set(name, 'held');
  return () => {
    names.set(name, 'closing');
    channel.close(() => names.get(name) === 'closing' && names.delete(name));
  };
}

function taken(name: string): Error {
  const message = `shareAs must be a name that no other open cache has; got ${describe(name)}`;
  return withCode('ERR_MEMSHARE_NAME_TAKEN', new Error(message));
}
