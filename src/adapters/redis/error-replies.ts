/** What an error reply says about the connection that it came on. Redis names each by its first word. */

export type Meaning =
  /** Only this command was refused. Another connection would fare no better. */
  | 'refused'
  /** The server is sound, but it is not the master. The address may lead to the master by now. */
  | 'not-master'
  /** The server runs a long script. It will be back, but holds its invalidations until then. */
  | 'busy'
  /** The connection is of no more use, or the server's data may change with no invalidation. */
  | 'broken';

const MEANINGS = new Map<string, Meaning>([
  ['READONLY', 'not-master'],
  // A cluster follows redirections itself. These reach us on a plain client, or after too many.
  ['MOVED', 'not-master'],
  ['REDIRECT', 'not-master'],
  ['BUSY', 'busy'],
  // The server is replacing its data.
  ['LOADING', 'broken'],
  // The server is a replica that has lost its master, or a node that has lost its cluster.
  ['MASTERDOWN', 'broken'],
  ['CLUSTERDOWN', 'broken'],
  // Only a new connection logs in again.
  ['NOAUTH', 'broken'],
  ['WRONGPASS', 'broken'],
  // The server takes no writes for now, but reads and invalidations go on.
  ['OOM', 'refused'],
  ['MISCONF', 'refused'],
  ['NOREPLICAS', 'refused'],
]);

/** Gives `undefined` for any other failure, such as `NOPERM`, `WRONGTYPE` or a closed socket. */
export function meaningOf(error: unknown): Meaning | undefined {
  return MEANINGS.get(codeOf(error));
}

/** Whether the reply to an `EVAL` says that the user may not send it, or that the server has none. */
export function refusesScripts(error: unknown): boolean {
  return /^(NOPERM|ERR unknown command).*\beval\b/i.test(String((error as Error | null)?.message));
}

export function codeOf(error: unknown): string {
  return String((error as Error | null)?.message).split(' ', 1)[0];
}
