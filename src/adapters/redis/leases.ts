/**
 * Leases, by which Redis refuses the result of a load that a change has overtaken. A process cannot
 * decide that itself: word of the change may still be on its way, or so may the write.
 *
 * Before its loader is called, a load puts a lease in the key itself. Any change to the key, by any
 * client, thus destroys the lease. A script stores the result only if the same lease is still there.
 *
 * A lease is no lock. Loads of several processes share it, and the first result ends it. It counts
 * its holders, so that the last to end with no result can remove it. A refresh puts its lease in front
 * of the present value, which is still read meanwhile. `format.ts` has the layout.
 *
 * Scripts go by `EVAL`. `EVALSHA` would need a second attempt on each new server, which later commands
 * could overtake.
 */
import { withCode } from '../../support/errors.js';
import { lifetimeOf } from './commands.js';
import type { Connection } from './connection.js';
import type { Command } from './duplicate.js';
import { refusesScripts } from './error-replies.js';
import { LEASE_ID_IN_LUA, LEASE_IN_LUA, leaseOf, newLeaseId } from './format.js';

/** Only a process that dies leaves its lease to expire. The result of a longer load is not stored. */
const LEASE_MS = String(60 * 60 * 1000);

/** Takes a new id, `LEASE_MS`, and whether a key that has a value may be leased. Gives the lease's id. */
const ACQUIRE = `${LEASE_IN_LUA}
if value ~= '' and ARGV[3] == 'false' then return false end
id = id or ARGV[1]
if value == '' then redis.call('SET', KEYS[1], lease(holders + 1), 'PX', ARGV[2])
else redis.call('SET', KEYS[1], lease(holders + 1), 'KEEPTTL') end
return id`;

/** Takes the lease's id, and then the rest of a `SET`, or nothing to delete the key. */
const COMMIT = `if ${LEASE_ID_IN_LUA} ~= ARGV[1] then return end
if ARGV[2] then redis.call('SET', KEYS[1], unpack(ARGV, 2))
else redis.call('UNLINK', KEYS[1]) end`;

/** Takes the lease's id. */
const RELEASE = `${LEASE_IN_LUA}
if id ~= ARGV[1] then return end
if holders > 1 then value = lease(holders - 1) end
if value == '' then redis.call('UNLINK', KEYS[1])
else redis.call('SET', KEYS[1], value, 'KEEPTTL') end`;

/** One load's hold on a key. */
export interface Lease {
  readonly name: string;
  readonly id: string;
  /** Whether the key was absent until this load leased it. */
  readonly isFirst: boolean;
  /** Whether Redis has since said that the key changed. Another holder's coming or going is a change too. */
  isInDoubt: boolean;
}

export class Leases {
  private hasScripts = true;

  constructor(
    private readonly connection: Connection,
    private readonly report: (error: unknown) => void,
  ) {}

  /** Gives no lease if the key has a value by now, unless the load is meant to replace one. */
  async acquire(name: string, replacesValue: boolean): Promise<Lease | undefined> {
    const newId = newLeaseId();
    const create = async (): Promise<boolean> =>
      (await this.connection.write(name, ['SET', name, leaseOf(newId), 'NX', 'PX', LEASE_MS])) !==
      null;
    // The usual case needs no script, and so Redis does not tell this process of its own write.
    let isFirst = !replacesValue && (await create());
    const id = isFirst
      ? newId
      : await this.run(name, ACQUIRE, [newId, LEASE_MS, String(replacesValue)], async () => {
          isFirst = replacesValue && (await create());
          return newId;
        });
    return typeof id === 'string' ? { name, id, isFirst, isInDoubt: false } : undefined;
  }

  /** Stores `bytes`, or deletes the key if there are none, provided that the lease still stands. */
  commit(lease: Lease, bytes: Buffer | undefined, ttlMs: number): Promise<unknown> {
    const { name, id } = lease;
    const rest = bytes === undefined ? [] : [bytes, ...lifetimeOf(ttlMs)];
    return this.run(name, COMMIT, [id, ...rest], () =>
      this.unlessInDoubt(lease, bytes ? ['SET', name, ...rest, 'XX'] : ['UNLINK', name]),
    );
  }

  /** Ends a hold with no result. */
  release(lease: Lease): Promise<unknown> {
    const { name, id, isFirst } = lease;
    return this.run(
      name,
      RELEASE,
      [id],
      () => isFirst && this.unlessInDoubt(lease, ['UNLINK', name]),
    );
  }

  /** Runs a script, or `otherwise` where the server or the user's rights allow none. */
  private async run(
    name: string,
    script: string,
    args: Command,
    otherwise: () => unknown,
  ): Promise<unknown> {
    try {
      if (this.hasScripts)
        return await this.connection.write(name, ['EVAL', script, '1', name, ...args]);
    } catch (error) {
      if (!refusesScripts(error)) throw error;
      const message =
        'Redis refuses EVAL, so a load may overwrite a change that it has not heard of';
      if (this.hasScripts)
        this.report(
          withCode('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', new Error(message, { cause: error })),
        );
      this.hasScripts = false;
    }
    return otherwise();
  }

  private unlessInDoubt(
    { name, isInDoubt }: Lease,
    command: Command,
  ): Promise<unknown> | undefined {
    return isInDoubt ? undefined : this.connection.write(name, command);
  }
}
