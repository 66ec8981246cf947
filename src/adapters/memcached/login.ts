/** memcached's text login: a `set` of any key, whose data is the user, a space and the password. */
import { wrongType } from '../../support/errors.js';
import type { Command } from './command.js';
import type { Authenticate } from './options.js';
import * as replies from './replies.js';
import type { Service } from './service.js';

export const MAX_CREDENTIALS_BYTES = 16 * 1024;
/** Without it, strangers could hold every connection for ever. */
export const LOGIN_TIMEOUT_MS = 10_000;

export interface Outcome {
  reply: string;
  tenant?: string;
}

/** Answers any command of a connection that has not logged in. It never rejects. */
export async function logIn(
  service: Service,
  authenticate: Authenticate,
  command: Command,
): Promise<Outcome> {
  if (command.type !== 'store' || command.verb !== 'set') return { reply: replies.UNAUTHENTICATED };
  const credentials = command.data?.toString() ?? '';
  const space = credentials.indexOf(' ');
  if (space < 0) return { reply: replies.BAD_CREDENTIALS };
  try {
    const tenant = await authenticate(credentials.slice(0, space), credentials.slice(space + 1));
    if (typeof tenant === 'string') return { reply: replies.STORED, tenant };
    if (tenant !== undefined && tenant !== null && tenant !== false) {
      throw wrongType('its result', 'a tenant or undefined', tenant);
    }
  } catch (error) {
    service.warn('MEMSHARE_AUTHENTICATE_FAILED', 'authenticate failed, so a login did', error);
  }
  return { reply: replies.LOGIN_REFUSED };
}
