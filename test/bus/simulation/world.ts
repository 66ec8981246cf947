/** Virtual time for several processes in one, and a faulty network between them and a server. */
import { setImmediate as afterMicrotasks } from 'node:timers/promises';
import { onTestFinished, vi } from 'vitest';
import { Random } from '../../../src/support/random.js';

/** One process. While it is paused, its timers and packets wait. */
export class Host {
  pausedUntil = 0;
  unreachableUntil = 0;
  slowUntil = 0;
  wires = new Set();
}

/** Takes over the clock, the timers and `Math.random` until the test ends. */
export class World {
  now = 0;
  /** Whose code is running. The timers that it sets are its own. */
  #current;
  /** Latest first. */
  #events = [];

  constructor(seed) {
    this.random = new Random(seed);
    const set = (action, ms = 0) => this.at(this.now + ms, this.#current, action);
    const clear = (event) => void (event.action = undefined);
    const fakes = {
      setTimeout: set,
      setImmediate: set,
      clearTimeout: clear,
      clearImmediate: clear,
    };
    for (const [name, fake] of Object.entries(fakes)) vi.stubGlobal(name, fake);
    const { random } = Math;
    Math.random = () => this.random.fraction();
    performance.now = () => this.now;
    onTestFinished(() => {
      vi.unstubAllGlobals();
      Math.random = random;
      delete performance.now;
    });
  }

  between(least, most) {
    return least + this.random.fraction() * (most - least);
  }

  pick(items) {
    return items[this.random.below(items.length)];
  }

  at(time, host, action) {
    const event = { time, host, action };
    this.#events.splice(this.#events.findLastIndex((each) => each.time > time) + 1, 0, event);
    return event;
  }

  /** Pauses a host. `first` runs when it wakes, before any timer or packet that was waiting. */
  pause(host, ms, first) {
    if (host.pausedUntil > this.now) return;
    host.pausedUntil = this.now + ms;
    host.waiting = [{ action: first }];
    this.at(host.pausedUntil, undefined, async () => {
      for (const event of host.waiting.splice(0)) await this.#run(host, event);
      host.waiting = undefined;
    });
  }

  async runFor(ms) {
    const end = this.now + ms;
    while (this.#events.at(-1)?.time <= end) {
      const event = this.#events.pop();
      this.now = Math.max(this.now, event.time);
      if (event.host?.waiting) event.host.waiting.push(event);
      else await this.#run(event.host, event);
    }
    this.now = Math.max(this.now, end);
  }

  async #run(host, { action }) {
    if (action === undefined) return;
    this.#current = host;
    await action();
    await afterMicrotasks();
  }
}

/** A connection from a host to the server. Each direction keeps its order, as TCP does. */
export class Wire {
  #arrivals = { up: 0, down: 0 };
  #calls = new Set();
  #isCut = false;
  /** The direction, if any, in which packets vanish. */
  silent;

  constructor(world, host, onError) {
    Object.assign(this, { world, host, onError });
    if (world.now < host.unreachableUntil) throw new Error('unreachable');
    host.wires.add(this);
  }

  /** Runs `serve` at the server, with a function by which it answers. */
  call(serve) {
    return new Promise((resolve, reject) => {
      if (this.#isCut) return reject(new Error('cut'));
      this.#calls.add(reject);
      const answer = (reply) =>
        this.toHost(() => {
          this.#calls.delete(reject);
          resolve(reply);
        });
      this.#carry('up', undefined, () => serve(answer));
    });
  }

  toHost(action) {
    this.#carry('down', this.host, () => this.#isCut || action());
  }

  /** What was on its way to the server still arrives, so a message can be accepted with no answer. */
  close() {
    this.#isCut = true;
    this.host.wires.delete(this);
  }

  cut() {
    this.close();
    this.world.at(this.world.now, this.host, () => {
      this.onError(new Error('cut'));
      for (const reject of this.#calls) reject(new Error('cut'));
    });
  }

  #carry(direction, host, action) {
    const { world } = this;
    if (this.silent === direction || this.#isCut) return;
    const delayMs = world.between(0.1, world.now < this.host.slowUntil ? 1500 : 20);
    this.#arrivals[direction] = Math.max(this.#arrivals[direction], world.now + delayMs);
    world.at(this.#arrivals[direction], host, action);
  }
}
