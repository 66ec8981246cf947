/** The server's end of a connection that exists only in memory, and is like a client's in all else. */
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { TLSSocket } from 'node:tls';
import { type BackgroundRefresh, REFRESH } from './background-refresh.js';

/** Apps decide by these whether to trust a proxy's headers, and which scheme was used. */
const FACTS = [
  'localAddress',
  'localFamily',
  'localPort',
  'remoteAddress',
  'remoteFamily',
  'server',
];
const TLS_FACTS = ['alpnProtocol', 'authorizationError', 'authorized', 'encrypted', 'servername'];
const TLS_READINGS = [
  'getCertificate',
  'getCipher',
  'getEphemeralKeyInfo',
  'getFinished',
  'getPeerCertificate',
  'getPeerFinished',
  'getProtocol',
  'getSession',
  'getSharedSigalgs',
  'getTLSTicket',
  'isSessionReused',
];
/** A refresh claims a remote port up to this. Real clients get higher ones, so none can clash. */
const MAX_PORT = 1023;

let lastPort = 0;

/** What a socket tells of its connection. It is read at once, since a socket forgets it when it closes. */
export function factsOf(model: Socket, refresh: BackgroundRefresh): PropertyDescriptorMap {
  const isSecure = 'encrypted' in model;
  const read = (name: string): unknown => Reflect.get(model, name);
  const call = (name: string, ...args: unknown[]): unknown =>
    (read(name) as ((...args: unknown[]) => unknown) | undefined)?.apply(model, args);
  const facts: Record<string, unknown> = {};
  for (const name of isSecure ? [...FACTS, ...TLS_FACTS] : FACTS) facts[name] = read(name);
  for (const name of isSecure ? ['address', ...TLS_READINGS] : ['address']) {
    const result = call(name);
    facts[name] = () => result;
  }
  if (isSecure) {
    facts.exportKeyingMaterial = (...args: unknown[]) => call('exportKeyingMaterial', ...args);
    facts.setMaxSendFragment = () => false;
    facts.renegotiate = (_options: unknown, callback?: (error: Error) => void) => {
      if (callback) setImmediate(callback, new Error('a background refresh cannot renegotiate'));
      return false;
    };
  }
  // Some listeners tell connections apart by address and port, and the client's may still be open.
  if (model.remotePort !== undefined) facts.remotePort = lastPort = (lastPort % MAX_PORT) + 1;
  return Object.getOwnPropertyDescriptors({ ...facts, [REFRESH]: refresh });
}

/** What is pushed into it reaches the server. `onData` gets what the server writes. */
export function memorySocket(
  facts: PropertyDescriptorMap,
  onData: (data: Buffer | string) => void = () => {},
): Socket {
  const socket = new Socket();
  if ('encrypted' in facts) Object.setPrototypeOf(socket, TLSSocket.prototype);
  const write = (chunks: (Buffer | string)[], callback: () => void): void => {
    for (const chunk of chunks) onData(chunk);
    // A write starts the idle time again.
    if (socket.timeout) socket.setTimeout(socket.timeout);
    // Each write takes a turn of its own, so that no body can hold up the event loop.
    setImmediate(callback);
  };
  socket._read = () => {};
  socket._write = (chunk: Buffer | string, _encoding, callback) => write([chunk], callback);
  socket._writev = (all, callback) =>
    write(
      all.map(({ chunk }) => chunk as Buffer | string),
      callback,
    );
  return Object.defineProperties(socket, facts)
    .on('error', () => {})
    .once('finish', () => socket.destroy());
}
