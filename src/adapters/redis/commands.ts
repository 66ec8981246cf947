/** What the tier asks of Redis. Each command names one key, so that a cluster can route it. */
import type { Connection } from './connection.js';
import type { Server } from './duplicate.js';
import { type Contents, LEASE_BYTES, PLACEHOLDER, split } from './format.js';

/** Makes node-redis give a bulk string, RESP's type `$`, as bytes. */
const AS_BYTES = { typeMapping: { ['$'.charCodeAt(0)]: Buffer } };
const PTTL_OF_NO_LIFETIME = -1;
/** How many keys one step of a scan looks at. */
const SCAN_COUNT = '250';

export interface Stored extends Contents {
  /** Below zero if the key is gone. */
  readonly remainingMs: number;
}

export async function read(connection: Connection, name: string): Promise<Stored> {
  const [bytes, pttl] = await connection.call(({ duplicate }) =>
    Promise.all([
      duplicate.send<Buffer | null>(name, ['GET', name], AS_BYTES),
      duplicate.send<number>(name, ['PTTL', name]),
    ]),
  );
  const { leaseId, value } = split(bytes);
  return { leaseId, value, remainingMs: pttl === PTTL_OF_NO_LIFETIME ? Infinity : pttl };
}

/** The arguments of a `SET` for a lifetime. Redis takes only whole milliseconds that fit its clock. */
export function lifetimeOf(ttlMs: number): string[] {
  return ttlMs <= Number.MAX_SAFE_INTEGER ? ['PX', String(Math.ceil(ttlMs))] : [];
}

/**
 * Deletes a key, and gives whether it had a value, which a lease alone is not.
 *
 * A load of release 0.3 takes no lease, and has to hear of the delete. Redis reports no delete of an
 * absent key, so the key is made first. A full Redis refuses that, and must still delete.
 */
export function remove(connection: Connection, name: string): Promise<boolean> {
  return connection.call(async ({ duplicate }, call) => {
    const readStart = ['GETRANGE', name, '0', String(LEASE_BYTES)];
    const make = ['SET', name, PLACEHOLDER, 'NX', 'PX', '1'];
    const [start, made, count] = await Promise.all([
      duplicate.send<Buffer>(name, readStart, AS_BYTES).catch(() => undefined),
      duplicate.write(name, make, call).catch(() => null),
      duplicate.write(name, ['UNLINK', name], call),
    ]);
    const hadNoValue = start !== undefined && split(start).value === undefined;
    return !hadNoValue && made === null && count === 1;
  });
}

/** Gives `visit` the names that match `pattern`, a few at a time. Each step has its own timeout. */
export async function scan(
  connection: Connection,
  pattern: string,
  visit: (name: string) => Promise<void>,
): Promise<void> {
  const scanServer = async (server: Server): Promise<void> => {
    let cursor = '0';
    let names: string[];
    do {
      const step = ['SCAN', cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT];
      [cursor, names] = await connection.call(() => server.sendCommand<[string, string[]]>(step));
      await Promise.all(names.map(visit));
    } while (cursor !== '0');
  };
  const scanAll = async (): Promise<boolean> => {
    const client = await connection.call((client) => Promise.resolve(client));
    client.retain();
    try {
      await Promise.all(client.duplicate.servers().map(scanServer));
    } finally {
      client.release();
    }
    return client.duplicate.isCluster;
  };
  // A key that moves to another master during a scan can slip past it, so a cluster gets two.
  if (await scanAll()) await scanAll();
}
