/**
 * The tier's own duplicate of the user's client or cluster, behind one interface. No other file knows
 * the options of node-redis, or which of the two it was given.
 *
 * `clientSideCache` makes node-redis turn on `CLIENT TRACKING` in the handshake of every connection,
 * those to nodes that it finds later too, and pass on their invalidations from one emitter. Its own
 * store stays empty, as `sendCommand` goes around it.
 *
 * Tracking is by prefix (`BCAST`), for which Redis remembers no keys. In the other modes it remembers
 * each key that was read until that key is written, even after the reader has gone, so misses fill it
 * up. `OPTIN` could leave misses out, but only by a second round trip for each hit, and a load has to
 * hear of changes to the key that it missed. The price of `BCAST` is that each tier hears of all
 * writes under its prefix, except its own (`NOLOOP`). `npm run bench:redis` compares the modes.
 *
 * Reconnection is off. With it, commands would pile up for a dead server and be sent long after
 * their callers were told that they had failed, and a cluster would wait for a dead master for ever.
 */
import { setMaxListeners } from 'node:events';
import { wrongType } from '../../support/errors.js';
import { type CredentialsProvider, subscribedUntil } from './credentials.js';
import type { RedisTierClient } from './types.js';

export type Command = (string | Buffer)[];

interface CommandOptions {
  typeMapping?: object;
  /** Withdraws a command that has not been sent yet. */
  abortSignal?: AbortSignal;
  /** Puts a command ahead of those that have not been sent yet. */
  asap?: boolean;
}

interface Invalidations {
  /** Gives the command that each connection's handshake ends with. */
  trackingOn(): string[];
  /** `null` stands for every name. */
  on(event: 'invalidate', listener: (name: Buffer | null) => void): unknown;
}

interface Client {
  readonly clientSideCache?: Invalidations;
  duplicate(overrides: object): this;
  on(event: 'error' | 'end', listener: (error?: Error) => void): unknown;
  connect(): Promise<unknown>;
  destroy(): void;
}

/** One connection: to a server that stands alone, or to a master of a cluster. */
export interface Server extends Client {
  readonly isReady: boolean;
  readonly options: {
    socket?: { host?: string; port?: number };
    credentialsProvider?: CredentialsProvider;
  };
  sendCommand<T>(command: Command, options?: CommandOptions): Promise<T>;
}

interface Cluster extends Client {
  readonly masters: { client?: Server }[];
  nodeClient(node: object): Server | Promise<Server>;
  sendCommand<T>(
    name: string,
    isReadonly: boolean,
    command: Command,
    options?: CommandOptions,
  ): Promise<T>;
}

export interface Duplicate {
  readonly isCluster: boolean;
  /** Absent if node-redis cannot track by prefix, as before 5.1. */
  readonly invalidations: Invalidations | undefined;
  connect(): Promise<unknown>;
  /** The connections to all masters. A command sent to one that is still opening waits for it. */
  servers(): Server[];
  /** Those of them that are open now. */
  readyServers(): Server[];
  /** Sends a command to the master that holds `name`. */
  send<T>(name: string, command: Command, options?: CommandOptions): Promise<T>;
  /** Like `send`, but withdrawn if `call` fails first, so that it cannot land after a later write. */
  write(name: string, command: Command, call: AbortController): Promise<unknown>;
  destroy(): void;
}

export const CONNECTION_OPTIONS = {
  RESP: 3,
  clientSideCache: undefined,
  emitInvalidate: false,
  // These let node-redis move to a new socket unseen, which would lose what the old one tracked.
  maintNotifications: 'disabled',
  disableOfflineQueue: false,
  commandsQueueMaxLength: undefined,
  // From version 6, node-redis gives each command a timer of its own.
  commandOptions: { timeout: undefined },
  keyPrefix: undefined,
  pingInterval: undefined,
};

/** An idle timeout would take a pause of this process for the silence of Redis. */
export const SOCKET_OPTIONS = { reconnectStrategy: false, socketTimeout: undefined };

/** Makes a duplicate. `previous` is the last one that connected. */
export type Duplicator = (previous?: Duplicate) => Duplicate;

export function duplicatorOf(client: RedisTierClient, trackedPrefix: string): Duplicator {
  const make = duplicatorByKind(client);
  const tracking = ['CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', trackedPrefix, 'NOLOOP'];
  return (previous) => {
    const duplicate = make(previous);
    // `trackingOn` is undocumented. If it goes, node-redis tracks by key, and the tier keeps no copies.
    const { invalidations } = duplicate;
    if (typeof invalidations?.trackingOn !== 'function' || typeof invalidations.on !== 'function') {
      return { ...duplicate, invalidations: undefined };
    }
    invalidations.trackingOn = () => tracking;
    return duplicate;
  };
}

function duplicatorByKind(client: RedisTierClient): Duplicator {
  if (client?.isOpen === true && typeof client.duplicate === 'function') {
    if ('masters' in client) return clusterDuplicator(client as unknown as Cluster);
    if ('options' in client) return () => duplicateServer(client as unknown as Server);
  }
  throw wrongType('client', 'a connected client or cluster of the redis package', client);
}

function duplicateServer(original: Server): Duplicate {
  const ended = new AbortController();
  const server = original.duplicate({
    ...CONNECTION_OPTIONS,
    clientSideCache: {},
    credentialsProvider: subscribedUntil(ended.signal, original.options.credentialsProvider),
    socket: { ...original.options.socket, ...SOCKET_OPTIONS, signal: ended.signal },
  });
  server.on('error', ignore);
  return {
    isCluster: false,
    invalidations: server.clientSideCache,
    connect: () => server.connect(),
    servers: () => [server],
    readyServers: () => (server.isReady ? [server] : []),
    send: (_, command, options) => server.sendCommand(command, options),
    // One connection keeps its commands in order, and making a signal costs more than a command.
    write: (_, command) => server.sendCommand(command),
    destroy() {
      destroy(server);
      ended.abort();
    },
  };
}

/**
 * A duplicate finds the cluster through the masters last seen alive, since the user's root nodes may
 * be the ones that died. If that fails, the next tries the root nodes, and so on in turn.
 */
function clusterDuplicator(original: Cluster): Duplicator {
  let known = readyServersOf(original);
  // A cluster does not show its `defaults`, such as a password, but its connections do.
  const { options } = known[0] ?? firstOf(original);
  let last: Duplicate | undefined;
  let isRootsTurn = false;
  return (previous) => {
    const alive = previous?.readyServers() ?? [];
    if (alive.length > 0) known = alive;
    isRootsTurn = last !== previous && !isRootsTurn;
    return (last = duplicateCluster(original, options, isRootsTurn ? [] : known));
  };
}

function duplicateCluster(
  original: Cluster,
  options: Server['options'],
  roots: Server[],
): Duplicate {
  const ended = new AbortController();
  setMaxListeners(0, ended.signal);
  const socket = { ...options.socket, ...SOCKET_OPTIONS, signal: ended.signal };
  delete socket.host;
  delete socket.port;
  const credentialsProvider = subscribedUntil(ended.signal, options.credentialsProvider);
  const rootNodes = roots.map(({ options: { socket } }) => ({
    socket: { host: socket?.host, port: socket?.port },
  }));
  const cluster = original.duplicate({
    ...CONNECTION_OPTIONS,
    clientSideCache: {},
    ...(roots.length > 0 && { rootNodes }),
    defaults: { ...options, ...CONNECTION_OPTIONS, socket, credentialsProvider },
    // A replica may lag behind this process's own writes.
    useReplicas: false,
    // Otherwise one dead master would keep the duplicate from connecting to any.
    minimizeConnections: true,
  });
  // `connect` says only that no root node was of use. This says why.
  let cause: Error | undefined;
  cluster.on('error', (error) => (cause = error));
  return {
    isCluster: true,
    invalidations: cluster.clientSideCache,
    connect: () => cluster.connect().catch((error: Error) => Promise.reject(cause ?? error)),
    servers: () => cluster.masters.map((node) => connectionTo(cluster, node)),
    readyServers: () => readyServersOf(cluster),
    send: (name, command, options) => cluster.sendCommand(name, false, command, options),
    // A cluster holds a command back while it follows a redirection.
    write: (name, command, { signal }) =>
      cluster.sendCommand(name, false, command, { abortSignal: signal }),
    destroy() {
      for (const { client } of cluster.masters) if (client) destroy(client);
      destroy(cluster);
      ended.abort();
    },
  };
}

function readyServersOf(cluster: Cluster): Server[] {
  return cluster.masters.flatMap(({ client }) => (client?.isReady ? [client] : []));
}

function firstOf(cluster: Cluster): Server {
  if (cluster.masters.length > 0) return connectionTo(cluster, cluster.masters[0]);
  throw wrongType('client', 'a cluster that has finished connecting', cluster);
}

/** If the connection cannot be opened, the commands sent to it say so. */
function connectionTo(cluster: Cluster, node: Cluster['masters'][number]): Server {
  Promise.resolve(cluster.nodeClient(node)).catch(ignore);
  return node.client!;
}

/** Whether node-redis failed a command only because its client had been destroyed. */
export function isDestroyedError(error: unknown): boolean {
  return ['DisconnectsClientError', 'ClientClosedError'].includes(classOf(error));
}

export function isConnectTimeout(error: unknown): boolean {
  return classOf(error) === 'ConnectionTimeoutError';
}

/** The errors of node-redis have no `code`, and their classes cannot be imported from an optional peer. */
function classOf(error: unknown): string {
  return (error as object | null | undefined)?.constructor?.name ?? '';
}

export function destroy(client: Client): void {
  try {
    client.destroy();
  } catch {
    // node-redis 5 throws if the connection has closed already.
  }
}

function ignore(): void {}
