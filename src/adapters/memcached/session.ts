/**
 * Runs commands against one tenant. Each is synchronous, so it is atomic for other connections and
 * for the process alike. A reply is a string with one character for each byte.
 */
import type { TenantView } from '../../index.js';
import type { Binary, Close, Command, Count, Retrieve, Store } from './command.js';
import { lifetimeMs, millisecondsUntil, parseUint64, toCacheKey } from './fields.js';
import { type MemcachedItem, readItem, toValue } from './item.js';
import * as replies from './replies.js';
import type { Service } from './service.js';

/** Far more than 20 digits and their padding. It spares reading a huge value as text. */
const MAX_COUNTER_BYTES = 1024;

export class Session {
  private readonly tenant: TenantView;

  constructor(
    private readonly service: Service,
    tenantId: string,
  ) {
    this.tenant = service.cache.tenant(tenantId);
  }

  run(command: Exclude<Command, Retrieve | Binary | Close>): string {
    switch (command.type) {
      case 'store':
        return this.store(toCacheKey(command.key), command);
      case 'count':
        return this.count(toCacheKey(command.key), command);
      case 'touch':
        return this.touch(toCacheKey(command.key), command.exptime);
      case 'delete':
        return this.delete(toCacheKey(command.key)) ? replies.DELETED : replies.NOT_FOUND;
      case 'flush':
        this.service.flushes.schedule(this.tenant, millisecondsUntil(command.exptime));
        return replies.OK;
      case 'stats':
        return this.service.stats.answer(this.tenant, command.words);
      case 'version':
        return replies.VERSION;
      case 'verbosity':
        return replies.OK;
      case 'invalid':
        return command.reply;
    }
  }

  /** Answers for one of a retrieval's keys, since all of them at once could be gigabytes. */
  retrieve(word: string, { withUnique, exptime }: Retrieve): string {
    const { tenant } = this;
    const key = toCacheKey(word);
    const value = tenant.get(key);
    if (value === undefined && exptime !== undefined) this.touchMissing(key, exptime);
    const item = readItem(value);
    if (item === undefined) return '';
    if (exptime !== undefined) tenant.touch(key, lifetimeMs(exptime));
    const { flags, data } = item;
    const unique = withUnique ? ` ${this.service.uniques.issue(tenant.id, key, item)}` : '';
    return `VALUE ${word} ${flags} ${data.length}${unique}\r\n${data.toString('latin1')}\r\n`;
  }

  private store(key: string, command: Store): string {
    const { verb, data } = command;
    if (data === undefined) {
      // The old value is now out of date. As after any `set`, it goes elsewhere only if the bus has `sets`.
      if (verb === 'set') this.write(key, undefined, Infinity);
      return replies.TOO_LARGE;
    }
    if (verb === 'append' || verb === 'prepend') return this.extend(key, verb, data);
    const refusal = this.checkCondition(key, command);
    if (refusal !== undefined) return refusal;
    const ttlMs = lifetimeMs(command.exptime);
    if (ttlMs <= 0) {
      // The value is stored and has expired, which clients use to delete. With `add` they only test a key.
      if (verb === 'add') this.tenant.local.delete(key);
      else this.delete(key);
      return replies.STORED;
    }
    const isStored = this.write(key, toValue(data, command.flags), ttlMs);
    return isStored ? replies.STORED : replies.NO_ROOM;
  }

  private checkCondition(key: string, { verb, unique }: Store): string | undefined {
    const { tenant } = this;
    if (verb === 'set') return undefined;
    if (verb === 'add') return tenant.has(key) ? replies.NOT_STORED : undefined;
    if (verb === 'replace') return this.hasToChange(key) ? undefined : replies.NOT_STORED;
    const item = readItem(this.peekToChange(key));
    if (item === undefined) return replies.NOT_FOUND;
    const isCurrent = this.service.uniques.isCurrent(tenant.id, key, item, unique);
    return isCurrent ? undefined : replies.EXISTS;
  }

  private extend(key: string, verb: 'append' | 'prepend', data: Buffer): string {
    const item = readItem(this.peekToChange(key));
    const { maxValueBytes } = this.service.settings;
    if (item === undefined || item.data.length + data.length > maxValueBytes) {
      return replies.NOT_STORED;
    }
    const joined = Buffer.concat(verb === 'append' ? [item.data, data] : [data, item.data]);
    return this.rewrite(key, item, joined) ? replies.STORED : replies.NO_ROOM;
  }

  private count(key: string, { delta }: Count): string {
    const value = this.peekToChange(key);
    if (value === undefined) return replies.NOT_FOUND;
    const item = readItem(value);
    if (item === undefined) return replies.NOT_A_COUNTER;
    const current = parseUint64(item.data.toString('latin1', 0, MAX_COUNTER_BYTES));
    if (current === undefined) return replies.NOT_A_COUNTER;
    const sum = current + delta;
    const digits = String(sum < 0n ? 0n : BigInt.asUintN(64, sum));
    // As in memcached, a number that gets shorter is padded with spaces.
    const data = Buffer.from(digits.padEnd(item.data.length), 'latin1');
    return this.rewrite(key, item, data) ? `${digits}\r\n` : replies.NO_ROOM;
  }

  private touch(key: string, exptime: number): string {
    if (!this.tenant.has(key)) {
      this.touchMissing(key, exptime);
      return replies.NOT_FOUND;
    }
    this.tenant.touch(key, lifetimeMs(exptime));
    return replies.TOUCHED;
  }

  /** A time that has passed asks for a removal, and other caches on the bus may have the key. */
  private touchMissing(key: string, exptime: number): void {
    if (this.service.hasBus && lifetimeMs(exptime) <= 0) this.delete(key);
    else this.dropHidden(key);
  }

  private hasToChange(key: string): boolean {
    if (this.tenant.has(key)) return true;
    this.dropHidden(key);
    return false;
  }

  private peekToChange(key: string): unknown {
    const value = this.tenant.peek(key);
    if (value === undefined) this.dropHidden(key);
    return value;
  }

  /**
   * A cache that is cut off from its bus hides its entries. Once a client has been told that there
   * was nothing to change, the unchanged value must not come back.
   */
  private dropHidden(key: string): void {
    if (this.service.hasBus) this.tenant.local.delete(key);
  }

  private delete(key: string): boolean {
    this.service.uniques.revoke(this.tenant.id, key);
    return this.tenant.delete(key);
  }

  /** Changes an item's data, and keeps its flags, tags and remaining lifetime. */
  private rewrite(key: string, { flags }: MemcachedItem, data: Buffer): boolean {
    const ttlMs = this.tenant.remainingTtl(key);
    // An item that has expired since it was read counts as changed just before that.
    if (ttlMs === undefined || ttlMs <= 0) {
      this.tenant.local.delete(key);
      return true;
    }
    return this.write(key, toValue(data, flags), ttlMs, true);
  }

  private write(key: string, value: Buffer | undefined, ttlMs: number, keepTags = false): boolean {
    this.service.uniques.revoke(this.tenant.id, key);
    return this.tenant.set(key, value, { ttl: ttlMs, sliding: false, keepTags });
  }
}
