/**
 * Repeats a client's request to a Node server, over a new connection in memory.
 *
 * The server is told of the connection, reads the request from it and sees it close, as with any client.
 * So Node itself makes the request and the response, of the client's protocol, and whatever listeners and
 * middleware do with a real one works. Only the TLS handshake is left out.
 */
import type { EventEmitter } from 'node:events';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import http2, { type Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import tls from 'node:tls';
import { type BackgroundRefresh, isRepeated, REFRESH } from './background-refresh.js';
import { factsOf, memorySocket } from './memory-socket.js';

export type Listener = (request: IncomingMessage, response: ServerResponse) => unknown;

type Client = IncomingMessage & { readonly originalUrl?: string };
type Line = readonly [name: string, value: string];

/** The status of the response, if there was one. */
type Status = number | undefined;

interface Copy {
  readonly server: EventEmitter;
  readonly facts: PropertyDescriptorMap;
  readonly target: string;
  readonly lines: readonly Line[];
  /** Settles if the response will not be stored. It may be endless, so it is then cut off. */
  readonly unwanted: Promise<unknown>;
}

/** `app` takes the request if the client's came to no server, as when it was injected. */
export function refreshInNode(refresh: BackgroundRefresh, client: Client, app?: Listener): void {
  refresh.start(async () => {
    const isHttp2 = client.httpVersionMajor === 2;
    const { server } = client.socket as { server?: EventEmitter | null };
    const copy: Copy = {
      server: server?.listenerCount('request') ? server : serverFor(isHttp2, app),
      facts: factsOf(client.socket, refresh),
      target: client.originalUrl ?? client.url ?? '/',
      lines: linesOf(client).filter(([name]) => isRepeated(name)),
      unwanted: refresh.done.then((outcome) =>
        outcome === 'stored' ? new Promise(() => {}) : setImmediate(),
      ),
    };
    // The stale response goes first.
    await setImmediate();
    return isHttp2 ? sendByHttp2(copy) : sendByHttp1(copy);
  });
}

function serverFor(
  isHttp2: boolean,
  app: Listener = (_, response) => response.destroy(),
): EventEmitter {
  const server: EventEmitter = isHttp2
    ? http2.createServer()
    : http.createServer({ requireHostHeader: false });
  return server.on('request', app);
}

/** The headers as the client sent them, since middleware that changed them will run again. */
function linesOf({ rawHeaders = [], headers }: Client): Line[] {
  if (rawHeaders.length === 0)
    return Object.entries(headers).map(([name, value]) => [name, String(value)]);
  return rawHeaders.flatMap((name, at) =>
    at % 2 === 0 ? [[name, rawHeaders[at + 1]] as const] : [],
  );
}

function sendByHttp1({ server, facts, target, lines, unwanted }: Copy): Promise<Status> {
  const head = [`GET ${target} HTTP/1.1`, ...lines.map(([name, value]) => `${name}: ${value}`)];
  // No parser has checked a request that was injected.
  if (head.some((line) => /[^\t\x20-\xff]/.test(line)))
    throw new Error('HTTP cannot carry the request');

  let response: ServerResponse | undefined;
  const socket = memorySocket(facts, () => {
    response ??= responseOn(socket)?.once('close', () => socket.destroy());
  });
  void unwanted.then(() => response?.writableEnded || socket.destroy());
  return new Promise((resolve) => {
    socket.once('close', () => resolve(response?.statusCode));
    connect(server, socket);
    socket.push(`${head.join('\r\n')}\r\n\r\n`, 'latin1');
  });
}

function responseOn(socket: Socket): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

function sendByHttp2({ server, facts, target, lines, unwanted }: Copy): Promise<Status> {
  const socket = memorySocket(facts, (data) => clientEnd.push(data));
  const clientEnd: Duplex = new Duplex({
    read() {},
    write(data, _encoding, callback) {
      socket.push(data);
      callback();
    },
  });
  const describe = (session: Http2Session): void => {
    // A session wraps a socket that has no handle in another, and shows that one through a proxy.
    Object.defineProperties(session.socket.valueOf(), facts);
    const { encrypted, alpnProtocol } = facts;
    if (encrypted) Object.defineProperties(session, { encrypted, alpnProtocol });
    // Once a stream has closed, it stands in for its socket.
    session.prependListener('stream', (stream: object) =>
      Object.defineProperty(stream, REFRESH, facts[REFRESH]),
    );
  };
  server.prependListener('session', describe);
  try {
    connect(server, socket);
  } finally {
    server.off('session', describe);
  }

  return new Promise((resolve) => {
    let status: Status;
    const session = http2.connect('http://localhost', { createConnection: () => clientEnd });
    session.on('error', () => {});
    socket.once('close', () => {
      session.destroy();
      clientEnd.destroy();
      resolve(status);
    });
    void unwanted.then(() => socket.destroy());
    session
      .request({ ...joined(lines), ':method': 'GET', ':path': target })
      .on('error', () => {})
      .once('response', (headers) => (status = headers[':status']))
      .once('close', () => void setImmediate().then(() => socket.destroy()))
      .resume();
  });
}

function joined(lines: readonly Line[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of lines) {
    const before = headers.has(name) ? headers.get(name) + (name === 'cookie' ? '; ' : ', ') : '';
    headers.set(name, before + value);
  }
  return Object.fromEntries(headers);
}

/** Tells a server of a connection. A secure one is told that the handshake is over. */
function connect(server: EventEmitter, socket: Socket): void {
  if (!(server instanceof tls.Server)) return void server.emit('connection', socket);
  const [handshake] = new tls.Server().listeners('connection');
  for (const listener of server.rawListeners('connection')) {
    if (listener !== handshake) Reflect.apply(listener, server, [socket]);
  }
  server.emit('secureConnection', socket);
}
