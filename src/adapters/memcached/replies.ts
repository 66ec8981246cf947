/** The fixed replies. Where memcached has one for the same case, these are its words: clients match on them. */

/** The version of memcached whose text protocol is served. Clients choose their commands by it. */
export const PROTOCOL_VERSION = '1.6.0';

export const VERSION = `VERSION ${PROTOCOL_VERSION} (Memshare)\r\n`;
export const OK = 'OK\r\n';
export const END = 'END\r\n';
export const STORED = 'STORED\r\n';
export const NOT_STORED = 'NOT_STORED\r\n';
export const EXISTS = 'EXISTS\r\n';
export const NOT_FOUND = 'NOT_FOUND\r\n';
export const DELETED = 'DELETED\r\n';
export const RESET = 'RESET\r\n';
export const TOUCHED = 'TOUCHED\r\n';

export const UNKNOWN_COMMAND = 'ERROR\r\n';
/** PHP's `getAllKeys` would take a `CLIENT_ERROR` or a `SERVER_ERROR` for an empty list. */
export const NO_CACHEDUMP = 'ERROR stats cachedump is not supported\r\n';
export const TOO_MANY_CONNECTIONS = 'ERROR Too many open connections\r\n';

export const BAD_FORMAT = 'CLIENT_ERROR bad command line format\r\n';
export const BAD_DELETE =
  'CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n';
export const BAD_EXPTIME = 'CLIENT_ERROR invalid exptime argument\r\n';
export const BAD_DELTA = 'CLIENT_ERROR invalid numeric delta argument\r\n';
export const BAD_BLOCK = 'CLIENT_ERROR bad data chunk\r\n';
export const NOT_A_COUNTER = 'CLIENT_ERROR cannot increment or decrement non-numeric value\r\n';
export const LINE_TOO_LONG = 'CLIENT_ERROR line too long\r\n';
export const BAD_DETAIL = 'CLIENT_ERROR usage: stats detail on|off|dump\r\n';
export const NO_META =
  'CLIENT_ERROR meta commands are not supported; use get, set and the like\r\n';
export const NO_HTTP = 'CLIENT_ERROR this is a memcached server, not an HTTP server\r\n';
export const UNAUTHENTICATED = 'CLIENT_ERROR unauthenticated\r\n';
export const BAD_CREDENTIALS = 'CLIENT_ERROR bad authentication token format\r\n';
export const LOGIN_REFUSED = 'CLIENT_ERROR authentication failure\r\n';
export const LOGIN_TIMED_OUT = 'CLIENT_ERROR authentication timed out\r\n';

export const TOO_LARGE = 'SERVER_ERROR object too large for cache\r\n';
export const NO_ROOM = 'SERVER_ERROR out of memory storing object\r\n';
export const CACHE_CLOSED = 'SERVER_ERROR the cache is closed\r\n';
export const CACHE_FAILED = 'SERVER_ERROR the cache failed\r\n';
