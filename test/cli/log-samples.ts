/** Writes requests as each kind of server logs them. */

export interface Logged {
  method: string;
  host: string;
  target: string;
  status: number;
  size: number;
  second: number;
}

export const START_MS = Date.UTC(2025, 0, 31, 9, 30);

const two = (second) => String(second).padStart(2, '0');
const iso = ({ second }) => `2025-01-31T09:30:${two(second)}Z`;
const local = ({ second }) => `31/Jan/2025:10:30:${two(second)} +0100`;
const epochMs = ({ second }) => START_MS + 1000 * second;
const path = ({ target }) => target.split('?')[0];
const query = ({ target }) => target.split('?')[1] ?? '';
const json = JSON.stringify;

export const combined = (r, clients = `${r.host}:443 192.0.2.7 - -`) =>
  `${clients} [${local(r)}] "${r.method} ${r.target} HTTP/1.1" ${r.status} ${r.size} "-" "Agent/1 (a; b, c)"`;

const caddy = (r) => ({
  request: {
    remote_ip: '192.0.2.7',
    method: r.method,
    host: r.host,
    uri: r.target,
    headers: { 'X-Forwarded-For': ['198.51.100.1'] },
  },
  bytes_read: 3,
  size: r.size,
  status: r.status,
  resp_headers: { 'Content-Length': ['1'] },
});

const balanced = (r) =>
  `${iso(r)} app/edge/1f 192.0.2.7:4000 10.0.0.2:80 0.001 0.020 -1 ${r.status} 200 90 ${r.size} ` +
  `"${r.method} https://${r.host}:443${r.target} HTTP/2.0" "Agent/1 (a; b, c)" - -`;

const nginx = (r) =>
  json({
    time_local: local(r),
    remote_addr: '192.0.2.7',
    http_x_forwarded_for: '198.51.100.1',
    http_host: `${r.host.toUpperCase()}:8080`,
    request: `${r.method} ${r.target} HTTP/1.1`,
    status: String(r.status),
    upstream_status: '502',
    bytes_sent: '1',
    body_bytes_sent: String(r.size),
  });

const cloudFront = (r) => ({
  date: iso(r).slice(0, 10),
  time: iso(r).slice(11, 19),
  'sc-bytes': r.size,
  'c-ip': '192.0.2.7',
  'cs-method': r.method,
  'cs(Host)': 'd1.cloudfront.test',
  'cs-uri-stem': path(r),
  'sc-status': r.status,
  'cs(User-Agent)': 'Agent/1%20(a)',
  'cs-uri-query': query(r) || '-',
  'x-host-header': r.host,
  'x-forwarded-for': '198.51.100.1',
});
const CLOUDFRONT_NAMES = Object.keys(cloudFront({ target: '', second: 0 }));

export const squid = (r, result = 'TCP_MISS') =>
  `${(epochMs(r) / 1000).toFixed(3)}     12 client.test ${result}/${r.status} ${r.size} ${r.method} http://${r.host}${r.target} - HIER_DIRECT/198.51.100.1 text/html`;

export const haproxy = (r, captured = `{198.51.100.1|${r.host}|Agent/1 (a; b)} {nginx} `) =>
  `192.0.2.7:4000 [31/Jan/2025:09:30:${two(r.second)}.000] in~ web/s1 0/0/1/2/3 ${r.status} ${r.size} - - ---- 1/1/0/0/0 0/0 ${captured}"${r.method} ${r.target} HTTP/1.1"`;

const w3c = (stamp) => ({
  header: ['#Fields: date time c-dns cs-host cs-method cs-uri sc-status sc-bytes'],
  lines: (r) =>
    `${stamp(two(r.second))} client.test ${r.host} ${r.method} ${r.target} ${r.status} ${r.size}`,
});

/** Each has the lines for one request, and perhaps some that open the file. */
export const LOGS: Record<string, { header?: string[]; lines(r: Logged): string | string[] }> = {
  Apache: { lines: (r) => combined(r) },
  'nginx in JSON': { lines: nginx },
  'nginx in nested JSON': {
    lines: (r) =>
      json({
        msec: (epochMs(r) / 1000).toFixed(3),
        status: 'info',
        vhost: r.host,
        http: {
          method: r.method,
          uri: path(r),
          args: query(r),
          status_code: r.status,
          bytes: r.size,
        },
      }),
  },
  'nginx in JSON, by request and response': {
    lines: (r) =>
      json({
        time: iso(r),
        request: { method: r.method, host: r.host, path: path(r), query: query(r), bytes: 3 },
        upstream: { status: 502, bytes: 1 },
        resp: { status: r.status, bytes: r.size },
      }),
  },
  'nginx in JSON that ends in commas': {
    lines: (r) =>
      `${json({ time: local(r), host: r.host, request: `${r.method} ${r.target} HTTP/1.1`, response: r.status, bytes: r.size })},`,
  },
  "nginx in Filebeat's JSON": {
    lines({ method, target: url, host, status, size, ...r }) {
      const access = { method, url, host, response_code: status, body_sent: { bytes: size } };
      return json({ time: iso(r), nginx: { access } });
    },
  },
  'nginx with more fields after the time': {
    lines: (r) =>
      combined(r, '192.0.2.7 - -').replace('] ', `] 198.51.100.1, 192.0.2.8 TLSv1.3 ${r.host} `),
  },
  'a forward proxy': {
    lines: (r) => combined({ ...r, target: `http://${r.host}${r.target}` }, '192.0.2.7 - -'),
  },
  'Apache with the names of clients': { lines: (r) => combined(r, `${r.host}:80 client.test - -`) },
  'nginx with the host after the user': { lines: (r) => combined(r, `client.test - - ${r.host}`) },
  lighttpd: { lines: (r) => combined(r, `client.test ${r.host} -`) },
  'a forward proxy with the names of clients': {
    lines: (r) =>
      combined({ ...r, target: `http://${r.host}${r.target}` }, 'client.test 192.0.2.7 - -'),
  },
  "Apache in Fluentd's JSON": {
    lines: ({ method, target: path, status: code, size, ...r }) =>
      json({
        time: iso(r),
        host: 'client.test',
        user: null,
        method,
        path,
        code,
        size,
        server_name: r.host,
      }),
  },
  Squid: { lines: (r) => squid(r) },
  'Squid in syslog': { lines: (r) => `Jan 31 09:30:00 machine (squid-1): ${squid(r)}` },
  'Squid with headers': { lines: (r) => `${squid(r)} [Host: x%0D%0A] [HTTP/1.1 200 OK]` },
  HAProxy: { lines: (r) => `Jan 31 09:30:00 machine haproxy[7]: ${haproxy(r)}` },
  'HAProxy with HTTP/2, in RFC 5424': {
    lines: (r) =>
      `<134>1 ${iso(r)} - haproxy 7 - - ${haproxy({ ...r, target: `https://${r.host}${r.target}` }, '')}`,
  },
  "HAProxy's HTTPS format": {
    lines: (r) => `${haproxy(r, '')} 0/0/0/0/0 ${r.host}/TLSv1.3/TLS_AES_256_GCM_SHA384`,
  },
  'W3C with the month first': w3c((second) => `1/31/2025 9:30:${second} AM`),
  'W3C with the day first': w3c((second) => `31/01/25 09:30:${second}`),
  'W3C with dots': w3c((second) => `31.1.2025 9:30:${second}`),
  Caddy: {
    lines: (r) => [
      json({ ts: epochMs(r) / 1000, logger: 'http.handlers.reverse_proxy', ...caddy(r) }),
      json({ ts: epochMs(r) / 1000, logger: 'http.log.access.log0', ...caddy(r) }),
    ],
  },
  "Caddy's console": {
    lines: (r) =>
      `2025/01/31 09:30:${two(r.second)}.000\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t${json(caddy(r))}`,
  },
  Traefik: {
    lines: (r) =>
      json({
        ClientHost: '192.0.2.7',
        DownstreamContentSize: r.size,
        DownstreamStatus: r.status,
        OriginContentSize: 0,
        OriginStatus: 0,
        RequestAddr: `${r.host}:443`,
        RequestHost: r.host,
        RequestMethod: r.method,
        RequestPath: r.target,
        StartUTC: iso(r).replace('Z', '.000000000Z'),
        time: '2025-01-31T09:31:00Z',
      }),
  },
  'pino-http': {
    lines(r) {
      const req = { id: r.second, method: r.method, url: r.target, headers: { host: r.host } };
      const res = { statusCode: r.status, headers: { 'content-length': String(r.size) } };
      const base = { time: epochMs(r), pid: 1, hostname: 'machine', req };
      return [
        json({ ...base, msg: 'working' }),
        json({ ...base, res }),
        json({ ...base, msg: 'late' }),
      ];
    },
  },
  'Elastic Common Schema': {
    lines: (r) =>
      json({
        '@timestamp': iso(r),
        host: { name: 'machine' },
        'url.domain': r.host,
        url: { path: path(r), query: query(r) },
        http: {
          request: { method: r.method.toLowerCase() },
          response: { status_code: r.status, body: { bytes: r.size } },
        },
      }),
  },
  'an Application Load Balancer': { lines: (r) => `h2 ${balanced(r)} arn:x "Root=1" "sni.test"` },
  'a Classic Load Balancer': { lines: balanced },
  CloudFront: {
    header: ['#Version: 1.0', `#Fields: ${CLOUDFRONT_NAMES.join(' ')}`],
    lines: (r) => Object.values(cloudFront(r)).join('\t'),
  },
  'CloudFront with no header': {
    lines: (r) =>
      `${iso(r).slice(0, 19).replace('T', ' ')} LAX1-C2 ${r.size} 192.0.2.7 ${r.method} d1.cloudfront.test ${path(r)} ${r.status} - Agent/1 ${query(r) || '-'} - Hit id ${r.host} https 90`.replaceAll(
        ' ',
        '\t',
      ),
  },
  'CloudFront in JSON': { lines: (r) => json(cloudFront(r)) },
  'CloudFront, saved by a spreadsheet': {
    header: ['#Version: 1.0;;', `"#Fields: ${CLOUDFRONT_NAMES.join(' ')}";;`],
    lines: (r) => `"${Object.values(cloudFront(r)).join('";"')}";`,
  },
  IIS: {
    header: [
      '#Software: Microsoft Internet Information Services 10.0',
      '#Date: 2025-01-31 00:00:00',
      '#Fields: time s-ip cs-method cs-uri-stem cs-uri-query cs-host sc-status sc-substatus sc-bytes',
    ],
    lines: (r) =>
      `${iso(r).slice(11, 19)} 10.0.0.2 ${r.method} ${path(r)} ${query(r) || '-'} ${r.host} ${r.status} 0 ${r.size}`,
  },
  "Docker's json-file": {
    lines: (r) => json({ log: `${combined(r)}\n`, stream: 'stdout', time: iso(r) }),
  },
  "JSON in Docker's json-file": {
    lines: (r) => json({ log: `${json(caddy(r))}\n`, stream: 'stdout', time: iso(r) }),
  },
  'docker compose logs': { lines: (r) => `\x1b[36mkey-1  | \x1b[0m${iso(r)} ${nginx(r)}` },
  Kubernetes: { lines: (r) => `${iso(r)} stdout F ${combined(r)}` },
  syslog: { lines: (r) => `Jan 31 09:30:00 machine nginx[7]: ${nginx(r)}` },
};

/** Fills in what a request leaves out, and has each come a second after the last. */
export function requests(...partial: Partial<Logged>[]): Logged[] {
  const usual = { method: 'GET', host: 'a.test', target: '/a', status: 200, size: 50 };
  return partial.map((request, second) => ({ ...usual, second, ...request }));
}

export function logOf(name: string, logged: Logged[]): string {
  const { header = [], lines } = LOGS[name];
  return `${[...header, ...logged.flatMap((request) => lines(request))].join('\n')}\n`;
}
