/**
 * Just enough of Redis and Postgres to stand under the real transports. Each tells `onAccept` of the messages
 * that it accepts, takes one from a trigger with `publish`, and has its own ways to lose history.
 */
import { EventEmitter } from 'node:events';
import { RemovalBus } from '../../../src/bus/bus.js';
import { postgresBus } from '../../../src/bus/index.js';
import { resolveSettings } from '../../../src/bus/options.js';
import { redisTransport } from '../../../src/bus/redis.js';
import { Wire } from './world.js';

export class FakeRedis {
  #entries = [];
  #lastId = 0;
  #replicationId = 1;
  #blocked = new Set();

  constructor(world, hosts, onAccept) {
    Object.assign(this, { world, hosts, onAccept });
  }

  busOf(host, options) {
    const deployment = async (_, { signal, onError }) => ({
      confirm: async () => {},
      connect: async () => {
        const wire = new Wire(this.world, host, onError);
        signal.addEventListener('abort', () => wire.close());
        return (command) => wire.call((answer) => this.#serve(command, answer));
      },
    });
    return new RemovalBus(redisTransport(deployment, 'memshare'), resolveSettings(options));
  }

  publish(message) {
    this.#entries.push([`${++this.#lastId}`, ['message', message]]);
    this.onAccept(message);
    for (const wake of this.#blocked) wake();
    return `${this.#lastId}`;
  }

  loseHistory() {
    const { world } = this;
    const failOver = (cutsWires) => {
      // The new master lacks the latest entries, and gives out their ids again.
      const lost = this.#entries.splice(-1 - world.random.below(20));
      this.#lastId -= lost.length;
      this.#replicationId++;
      if (cutsWires) this.hosts.forEach(({ wires }) => wires.forEach((wire) => wire.cut()));
    };
    world.pick([
      () => (this.#entries = this.#entries.slice(-1 - world.random.below(3))),
      () => ([this.#entries, this.#lastId] = [[], 0]),
      () => failOver(true),
      // As behind a proxy.
      () => failOver(false),
    ])();
  }

  #serve([name, ...args], answer) {
    if (name === 'XADD') return answer(this.publish(args.at(-1)));
    if (name === 'INFO') return answer(`role:master\r\nmaster_replid:${this.#replicationId}\r\n`);
    if (name === 'XRANGE') {
      return answer(this.#entries.filter(([id]) => +id >= +args[1]).slice(0, +args.at(-1)));
    }
    const wake = () => this.#blocked.delete(wake) && answer(null);
    this.#blocked.add(wake);
    const hasNews = +this.#entries.at(-1)?.[0] > +args.at(-1);
    this.world.at(this.world.now + (hasNews ? 0 : +args[3]), undefined, wake);
  }
}

export class FakePostgres {
  #sessions = new Set();

  constructor(world, hosts, onAccept) {
    Object.assign(this, { world, hosts, onAccept });
  }

  busOf(host, options) {
    const { world } = this;
    const sessions = this.#sessions;
    const serve = this.#serve.bind(this);
    class Client extends EventEmitter {
      channels = new Set();
      async connect() {
        this.wire = new Wire(world, host, (error) => this.emit('error', error));
        sessions.add(this);
      }
      query(text, values) {
        return this.wire.call((answer) => answer({ rowCount: serve(this, text, values) }));
      }
      async end() {
        this.wire?.close();
        sessions.delete(this);
      }
    }
    return postgresBus({ Client, options: {} }, options);
  }

  publish(message) {
    this.onAccept(message);
    this.#notify('memshare', message);
  }

  loseHistory() {
    for (const { wire } of this.#sessions) wire.cut();
  }

  #notify(channel, payload) {
    for (const client of this.#sessions) {
      if (!client.channels.has(channel)) continue;
      client.wire.toHost(() => client.emit('notification', { channel, payload }));
    }
  }

  #serve(client, text, values) {
    const [, verb, channel] = /^(\w+) "(.*)"$/.exec(text) ?? [];
    if (verb === 'LISTEN') client.channels.add(channel);
    else if (verb === 'UNLISTEN') client.channels.delete(channel);
    else if (verb === 'NOTIFY') this.#notify(channel, '');
    else if (text.includes('pg_notify')) values[1].forEach((message) => this.publish(message));
    else return Number(client.channels.has(values[0]));
    return null;
  }
}
