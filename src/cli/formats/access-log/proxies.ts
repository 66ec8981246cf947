/** The native logs of Squid and HAProxy. Both count a response's headers in its size. */
import { unwrap } from './containers.js';
import { type Dialect, fromRequestLine, fromUrl } from './entry.js';
import { hostName, isDomainName } from './hosts.js';

/**
 * Squid's `logformat squid`. The match reaches the hierarchy code, so that the URL is known to be whole.
 *
 *     time elapsed client result/status size method URL user hierarchy/peer type
 */
const SQUID_LINE =
  /(?:^|\s)(\d{9,10}\.\d{1,3})\s+-?\d+\s+\S+\s+([A-Z_]+)\/(\d{1,3})\s+(\d{1,15})\s+(\S+)\s+(\S+)\s.*?[A-Z_-]\//;
const SQUID_UNFINISHED = /_(ABORTED|TIMEDOUT)/;
const USUAL_PORT = /:(80|443)$/;

export const squidLog: Dialect = {
  name: "in Squid's format",
  parser: () => (line) => {
    const match = SQUID_LINE.exec(unwrap(line).text);
    if (match === null) return undefined;
    const [, time, result, status, size, method, url] = match;
    const { host, target } = fromUrl(url);
    // A forward proxy reaches many servers. Where the tenant does not tell them apart, the key must.
    const server = host?.toLowerCase().replace(USUAL_PORT, '');
    const key = server === hostName(host) ? target : `${target}\n${server}`;
    return {
      time,
      method,
      host,
      target: url.startsWith('error:') ? '' : key,
      status,
      size: SQUID_UNFINISHED.test(result) ? undefined : size,
      // By default, `strip_query_terms` leaves only the question mark.
      lacksQuery: url.endsWith('?'),
    };
  },
};

/**
 * HAProxy's `option httplog`, and `option httpslog`, which adds the fields after the request.
 *
 *     client:port [time] frontend backend/server TR/Tw/Tc/Tr/Ta status size cookie cookie state
 *       connections queues {request headers} {response headers} "request" errors sni/version/cipher
 */
const HAPROXY_START = /(?:^|\s)\[(\d\d\/\w{3}\/\d{4}:[\d:.]+(?: [+-]\d{4})?)\]\s+/;
const HAPROXY_REQUEST =
  /^\S+\s+\S+\s+(?:[+-]?\d+\/){4}[+-]?\d+\s+(-1|\d{1,3})\s+(\+?\d{1,15})\s([^"]*)"(?!"[A-Z])(.*?)"(?=\s|$)(.*)/;
/** A connection in TCP mode, which has three timers, or one that failed before any request. */
const HAPROXY_CONNECTION = /^(\S+\s+\S+\s+(?:[+-]?\d+\/){2}[+-]?\d+\s|[^\s/]+\/\S+: \S)/;
/** A termination state whose second letter says that the transfer of the body was broken off. */
const HAPROXY_UNFINISHED = /^\s*\S+\s+\S+\s+[A-Za-z][DL]\S\S\s/;
const CAPTURED_HEADERS = /\{([^{}]*)\}/;
const SERVER_NAME = /\s([^\s/]+)\/(?:TLS|SSL)v/;

export const haproxyLog: Dialect = {
  name: "in HAProxy's HTTP format",
  parser: () => (line) => {
    const { text } = unwrap(line);
    const start = HAPROXY_START.exec(text);
    if (start === null) return undefined;
    const fields = text.slice(start.index + start[0].length);
    const match = HAPROXY_REQUEST.exec(fields);
    if (match === null) return HAPROXY_CONNECTION.test(fields) ? {} : undefined;
    const [, status, size, beforeRequest, request, afterRequest] = match;
    const { method, target: url } = fromRequestLine(request);
    const { host, target } = fromUrl(url);
    const captured = CAPTURED_HEADERS.exec(beforeRequest)?.[1].split('|');
    // With `option logasap`, a plus marks a size that was logged before the body was sent.
    const isWhole = size[0] !== '+' && !HAPROXY_UNFINISHED.test(beforeRequest);
    return {
      time: start[1],
      method,
      target,
      host: host ?? captured?.find(isDomainName) ?? SERVER_NAME.exec(afterRequest)?.[1],
      status,
      size: isWhole ? size : undefined,
    };
  },
};
