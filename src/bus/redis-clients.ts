/**
 * Finds the master that holds the bus's stream, and connects to it with the settings of the user's client.
 * No other file of the bus knows node-redis from ioredis, or a lone server from Sentinel or Cluster.
 *
 * Every connection goes to one server, and never reconnects, retries or follows a redirection by itself.
 * So all answers on it come from the same server, which the check for a failover depends on.
 */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type CredentialsProvider, subscribedUntil } from '../adapters/redis/credentials.js';
import { CONNECTION_OPTIONS, destroy, SOCKET_OPTIONS } from '../adapters/redis/duplicate.js';
import { withCode, wrongType } from '../support/errors.js';

const POLL_MS = 20;

/** A client of node-redis or ioredis: of one server, of a Sentinel group or of a cluster. */
export interface RedisBusClient {
  /** The bus calls it on its own duplicates of the client. */
  connect(): Promise<unknown>;
  /** Each library has its own form of this. */
  sendCommand(...args: never[]): unknown;
}

/** Sends a command on one connection, and gives its reply with text as strings. */
export type Socket = (command: string[]) => Promise<unknown>;

export interface Master {
  connect(): Promise<Socket>;
  /** Rejects if another master has been named. A replaced one may not know it for many seconds. */
  confirm(): Promise<void>;
}

/** How long connections last, and who hears if one fails. */
export interface Scope {
  readonly signal: AbortSignal;
  readonly onError: (error: unknown) => void;
}

export type Deployment = (key: string, scope: Scope) => Promise<Master>;

interface Address {
  readonly host: string;
  readonly port: number;
}

export function deploymentOf(client: RedisBusClient): Deployment {
  const has = (name: string): boolean => typeof Reflect.get(client, name) === 'function';
  if (typeof client === 'object' && client !== null && has('sendCommand')) {
    if (has('getMasterNode') && has('_execute')) return nodeRedisSentinel(client as never);
    if (has('nodeClient')) return nodeRedisCluster(client as never);
    if (has('defineCommand') && has('nodes')) return ioredisCluster(client as never);
    if (has('defineCommand') && has('duplicate')) return ioredis(client as never);
    if (has('duplicate') && has('unref')) {
      return (_, scope) =>
        Promise.resolve(fixedMaster(() => openNodeRedis(client as never, scope)));
    }
  }
  throw wrongType('client', 'a client, cluster or sentinel of node-redis or ioredis', client);
}

/** A lone server or a node of a cluster, which itself says when it is no longer the master. */
function fixedMaster(connect: Master['connect']): Master {
  return { connect, confirm: () => Promise.resolve() };
}

/** Any cluster. It asks the known nodes in turn, one for each link, and follows their redirections. */
function cluster(
  knownNodes: () => Address[],
  open: (address: Address, scope: Scope) => Promise<Socket>,
  translate: (name: string) => Address | undefined,
): Deployment {
  let turn = 0;
  let nodes: Address[] = [];
  return async (key, scope) => {
    await until(() => {
      // A client lists no nodes before it has connected, and may list none once it has lost them.
      const known = knownNodes();
      if (known.length > 0) nodes = known;
      return nodes.length > 0;
    }, scope);
    let address = nodes[turn++ % nodes.length];
    const tried = new Set<string>();
    for (;;) {
      const redirection = await redirectionOf(key, scope, (inner) => open(address, inner));
      if (redirection === undefined) return fixedMaster(() => open(address, scope));
      const [message, kind, host, port] = redirection;
      if (tried.has(message)) throw failure(`the cluster does not agree on a master: ${message}`);
      tried.add(message);
      address = translate(`${host}:${port}`) ?? { host: host || address.host, port: Number(port) };
      if (kind === 'ASK') return fixedMaster(async () => asking(await open(address, scope)));
    }
  };
}

/** Asks one node for the key, on a connection that lasts for this question alone. */
async function redirectionOf(
  key: string,
  { signal }: Scope,
  open: (scope: Scope) => Promise<Socket>,
): Promise<RegExpExecArray | undefined> {
  signal.throwIfAborted();
  const question = new AbortController();
  const end = (): void => question.abort();
  signal.addEventListener('abort', end);
  try {
    const socket = await open({ signal: question.signal, onError: ignore });
    await socket(['XRANGE', key, '0', '0']);
    return undefined;
  } catch (error) {
    const redirection = /^(MOVED|ASK) \d+ (.*):(\d+)$/.exec((error as Error).message);
    if (redirection === null) throw error;
    return redirection;
  } finally {
    signal.removeEventListener('abort', end);
    end();
  }
}

/** A node that is importing a slot serves it only to a command that follows `ASKING`. */
function asking(socket: Socket): Socket {
  return async (command) => (await Promise.all([socket(['ASKING']), socket(command)]))[1];
}

/** Any Sentinel group. `locate` says where the master is now. */
async function namedMaster(
  locate: () => Promise<Address | undefined>,
  open: (address: Address) => Promise<Socket>,
): Promise<Master> {
  const address = await locate();
  if (address === undefined) throw failure('Sentinel has named no master that can be reached');
  return {
    connect: () => open(address),
    async confirm() {
      const now = await locate();
      if (now?.host === address.host && now.port === address.port) return;
      throw failure(`Sentinel no longer names ${address.host}:${address.port} as the master`);
    },
  };
}

// node-redis

interface NodeRedis {
  readonly options: { RESP?: number; socket?: object; credentialsProvider?: CredentialsProvider };
  duplicate(overrides: object): this;
  on(event: 'error' | 'end', listener: (error?: Error) => void): unknown;
  connect(): Promise<unknown>;
  sendCommand(command: string[]): Promise<unknown>;
  unref(): void;
  destroy(): void;
}

interface NodeRedisNode extends Address {
  /** As the cluster names it. `host` and `port` have been through the user's `nodeAddressMap`. */
  readonly address: string;
  readonly client?: NodeRedis;
}

interface NodeRedisCluster {
  readonly masters: NodeRedisNode[];
  readonly replicas: NodeRedisNode[];
  readonly _options?: { nodeAddressMap?: AddressMap };
  nodeClient(node: NodeRedisNode): NodeRedis | Promise<NodeRedis>;
}

interface NodeRedisSentinel {
  readonly isReady: boolean;
  getMasterNode(): Address | undefined;
  _execute(isReadonly: boolean, use: (master: NodeRedis) => NodeRedis): Promise<NodeRedis>;
}

async function openNodeRedis(model: NodeRedis, scope: Scope, address?: Address): Promise<Socket> {
  const { signal, onError } = scope;
  signal.throwIfAborted();
  setMaxListeners(0, signal);
  const { RESP, socket, credentialsProvider } = model.options;
  const client = model.duplicate({
    ...CONNECTION_OPTIONS,
    RESP,
    readonly: false,
    credentialsProvider: subscribedUntil(signal, credentialsProvider),
    ...(address && { url: undefined }),
    socket: { ...socket, ...hostAndPort(address), ...SOCKET_OPTIONS, signal },
  });
  client.on('error', onError);
  client.unref();
  signal.addEventListener('abort', () => destroy(client));
  await client.connect();
  return (command) => client.sendCommand(command);
}

/** A cluster does not show its `defaults`, such as a password, so one of its connections is the model. */
function nodeRedisCluster(client: NodeRedisCluster): Deployment {
  const nodes = (): NodeRedisNode[] => [...client.masters, ...client.replicas];
  const translate = (name: string): Address | undefined =>
    mapAddress(client._options?.nodeAddressMap, name);
  let model: NodeRedis | undefined;
  return cluster(
    () => nodes().map((node) => translate(node.address) ?? node),
    async (address, scope) => {
      model ??= nodes().find((node) => node.client)?.client;
      model ??= await client.nodeClient(client.masters[0]);
      return openNodeRedis(model, scope, address);
    },
    translate,
  );
}

/** A sentinel client hides its settings, so it is trusted to follow the master, and its connection is the model. */
function nodeRedisSentinel(client: NodeRedisSentinel): Deployment {
  let model: NodeRedis | undefined;
  return async (_, scope) => {
    await until(() => client.isReady, scope);
    const found = (model ??= await client._execute(false, (master) => master));
    return namedMaster(
      () => Promise.resolve(client.getMasterNode()),
      (address) => openNodeRedis(found, scope, address),
    );
  };
}

// ioredis

interface Ioredis {
  readonly options: IoredisOptions;
  readonly stream: { unref(): void; destroy(): void } | undefined;
  duplicate(overrides: object): this;
  on(event: 'error' | 'end', listener: (error?: Error) => void): unknown;
  connect(): Promise<unknown>;
  call(...command: string[]): Promise<unknown>;
  disconnect(): void;
}

interface IoredisOptions extends Partial<Address> {
  readonly natMap?: AddressMap;
  readonly tls?: object;
  readonly name?: string;
  readonly sentinels?: Partial<Address>[] | null;
  readonly sentinelUsername?: string;
  readonly sentinelPassword?: string;
  readonly sentinelTLS?: object;
  readonly enableTLSForSentinelMode?: boolean;
}

interface IoredisCluster {
  readonly options: { natMap?: AddressMap };
  readonly status: string;
  connect(): Promise<unknown>;
  nodes(): Ioredis[];
}

const IOREDIS_OPTIONS = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  sentinels: null,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  enableAutoPipelining: false,
  // These would end a blocked read, or take a pause of this process for the silence of Redis.
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  // Its timer would keep the process alive after a connection that had failed already.
  disconnectTimeout: 0,
  keyPrefix: '',
  readOnly: false,
  monitor: false,
};

async function openIoredis(model: Ioredis, scope: Scope, overrides?: object): Promise<Socket> {
  const { signal, onError } = scope;
  signal.throwIfAborted();
  setMaxListeners(0, signal);
  const client = model.duplicate({ ...IOREDIS_OPTIONS, ...overrides });
  // `connect` says only that the connection closed. This says why.
  let cause: Error | undefined;
  client.on('error', (error) => onError((cause = error)));
  client.on('end', () => onError(cause ?? failure('Redis closed the connection')));
  signal.addEventListener('abort', () => {
    client.disconnect();
    client.stream?.destroy();
  });
  await client.connect().catch((error: Error) => Promise.reject(cause ?? error));
  client.stream?.unref();
  return (command) => client.call(...command);
}

function ioredis(client: Ioredis): Deployment {
  if (client.options.sentinels) return ioredisSentinel(client);
  return (_, scope) => Promise.resolve(fixedMaster(() => openIoredis(client, scope)));
}

/** By default, ioredis stays with a replaced master until it is disconnected. So the bus asks a sentinel itself. */
function ioredisSentinel(client: Ioredis): Deployment {
  const { options } = client;
  let turn = 0;
  return async (_, scope) => {
    const { host, port = 26_379 } = options.sentinels![turn++ % options.sentinels!.length];
    const sentinel = await openIoredis(client, scope, {
      host,
      port,
      username: options.sentinelUsername,
      password: options.sentinelPassword,
      tls: options.sentinelTLS,
      db: 0,
    });
    const tls = options.enableTLSForSentinelMode ? options.tls : undefined;
    return namedMaster(
      async () => {
        const reply = await sentinel(['SENTINEL', 'get-master-addr-by-name', options.name!]);
        if (!Array.isArray(reply)) return undefined;
        const [host, port] = reply as string[];
        return mapAddress(options.natMap, `${host}:${port}`) ?? { host, port: Number(port) };
      },
      (address) => openIoredis(client, scope, { ...hostAndPort(address), tls }),
    );
  };
}

function ioredisCluster(client: IoredisCluster): Deployment {
  let model: Ioredis;
  return cluster(
    () => {
      // With `lazyConnect`, a cluster connects when it is first used.
      if (client.status === 'wait') client.connect().catch(ignore);
      const nodes = client.nodes();
      model ??= nodes[0];
      return nodes.map(({ options }) => options as Address);
    },
    (address, scope) => openIoredis(model, scope, hostAndPort(address)),
    (name) => mapAddress(client.options.natMap, name),
  );
}

// Both

/** The user's translation of the addresses that servers announce into those that can be reached. */
type AddressMap = Record<string, Address> | ((name: string) => Address | null | undefined);

function mapAddress(map: AddressMap | undefined, name: string): Address | undefined {
  return (typeof map === 'function' ? map(name) : map?.[name]) ?? undefined;
}

/** Waits for the user's client, which may still be connecting. */
async function until(isReady: () => boolean, { signal }: Scope): Promise<void> {
  while (!isReady()) await sleep(POLL_MS, undefined, { signal, ref: false });
}

function hostAndPort(address: Address | undefined): Address | undefined {
  return address && { host: address.host, port: address.port };
}

function failure(message: string): Error {
  return withCode('ERR_MEMSHARE_BUS_FAILED', new Error(message));
}

function ignore(): void {}
