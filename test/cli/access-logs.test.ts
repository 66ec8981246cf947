import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { FORMATS } from '../../src/cli/formats/index.js';
import { traceNotes } from '../../src/cli/output/notes.js';
import { readTraceIn, scratchFolder } from './files.js';
import { combined, haproxy, logOf, LOGS, requests, squid, START_MS } from './log-samples.js';

const read = readTraceIn(scratchFolder());
const jsonLines = (...objects) => objects.map((object) => `${JSON.stringify(object)}\n`).join('');
const [GOOD] = requests({}).map((request) => `${combined(request)}\n`);

const TRAFFIC = requests(
  {},
  { target: '/a?b=1,2', size: 60 },
  { host: 'b.test', target: '/café', size: 70 },
  { status: 304, size: 0 },
  { method: 'HEAD', size: 0 },
  { status: 206, size: 5 },
  { status: 404 },
  { status: 301 },
  { method: 'OPTIONS' },
  { method: 'PUT', status: 403 },
  { method: 'POST', status: 303 },
);
const REPLAYED = [
  '0 a.test get /a 50',
  '1 a.test get /a?b=1,2 60',
  '2 b.test get /café 70',
  '3 a.test get /a 50',
  '4 a.test get /a 50',
  '5 a.test get /a 50',
  '10 a.test delete /a 0',
];
const replayed = ({ requests }) =>
  requests.map(({ timeMs, tenant, op, key, size }) =>
    [(timeMs - START_MS) / 1000, tenant, op, key, size].join(' '),
  );

describe.each(Object.keys(LOGS))('%s', (name) => {
  const text = logOf(name, TRAFFIC);

  test.each([
    ['plain', text],
    ['gzipped', gzipSync(text)],
    ['with a byte-order mark and CRLF', `\uFEFF${text.replaceAll('\n', '\r\n')}`],
    ['in UTF-16, with CR', Buffer.from(`\uFEFF${text.replaceAll('\n', '\r')}`, 'utf16le')],
    ['with blank lines, and no last line break', `\n${text.replaceAll('\n', ' \n\n').trim()}`],
  ])('follows the rules on method, status and host, %s', async (_, content) => {
    const trace = await read(content);
    expect(replayed(trace)).toEqual(REPLAYED);
    expect(trace.strays.count).toBe(0);
    expect(Object.fromEntries(trace.passedOver)).toMatchObject({ 'status 404': 1, OPTIONS: 1 });
  });

  test('has its stray lines skipped and counted', async () => {
    const startUp = 'Starting, with the usual settings\n'.repeat(40);
    const last = logOf(name, requests({})).trim().split('\n').at(-1);
    const trace = await read(`${startUp}${text}Killed\n${last.slice(0, 30)}`);
    expect(replayed(trace)).toEqual(REPLAYED);
    expect(trace.strays).toEqual({ count: 42, firstLine: 1 });
  });

  test('in a code page is refused, until that is named', async () => {
    const bytes = Buffer.from(text, 'latin1');
    await expect(read(bytes)).rejects.toThrow(/line \d+: key .*--encoding/);
    expect(replayed(await read(bytes, { encoding: 'windows-1252' }))).toEqual(REPLAYED);
  });
});

test.each([
  ['198.51.100.1 192.0.2.7 - -', 'default'],
  ['198.51.100.1:5000 192.0.2.7 - -', 'default'],
  ['198.51.100.1, 198.51.100.2 192.0.2.7 - -', 'default'],
  ['198.51.100.1,198.51.100.2 192.0.2.7 - -', 'default'],
  ['2001:db8::1 192.0.2.7 - -', 'default'],
  ['[2001:db8::1]:443 ::1 - -', 'default'],
  ['"198.51.100.1" 192.0.2.7 - -', 'default'],
  ['198.51.100.xxx 192.0.2.7 - -', 'default'],
  ['198.051.100.001 192.0.2.7 - -', 'default'],
  ['unknown 192.0.2.7 - -', 'default'],
  ['- 192.0.2.7 - -', 'default'],
  ['client.test - -', 'default'],
  ['A.test:80 198.51.100.1, 192.0.2.7 - -', 'a.test'],
  ['a.test - - -', 'a.test'],
  ['a.test client.test - frank', 'a.test'],
  ['a.test:80 localhost - -', 'a.test'],
  ['client.test a.test:80 - -', 'a.test'],
  ['client.test - - 1234', 'default'],
  ['client.test - frank smith', 'default'],
  ['192.0.2.7 client.test - -', 'default'],
  ['host-192-0-2-7.isp.test 192.0.2.7 - -', 'default'],
  ['7.2.0.192.isp.test 192.0.2.7 - -', 'default'],
  ['web-1  | a.test 192.0.2.7 - -', 'a.test'],
])('a line that starts with %s is in the tenant %s', async (clients, tenant) => {
  expect((await read(combined(requests({})[0], clients))).tenants).toEqual([tenant]);
});

describe("a client's host name", () => {
  const tenantsOf = async (...lines) => (await read(`${lines.join('\n')}\n`)).tenants;
  const line = (clients, afterTime = '') =>
    combined(requests({})[0], clients).replace('] ', `] ${afterTime}`);

  test('is told by the lookups that failed', async () => {
    const clients = ['one.test 192.0.2.1', '192.0.2.2 192.0.2.2', '192.0.2.3 192.0.2.3'];
    expect(await tenantsOf(...clients.map((each) => line(`${each} - -`)))).toEqual(['default']);
    const hosts = ['one.test', 'two.test', 'six.test', '192.0.2.1', '192.0.2.2', '192.0.2.3'];
    const objects = hosts.map((host) => JSON.stringify({ host, url: '/a', status: 200 }));
    expect(await tenantsOf(...objects)).toEqual(['default']);
  });

  test('is not suspected because a server calls itself', async () => {
    const clients = [
      'a.test 192.0.2.1',
      '127.0.0.1 127.0.0.1',
      'a.test 192.0.2.2',
      '10.0.0.1 10.0.0.1',
    ];
    expect(await tenantsOf(...clients.map((each) => line(`${each} - -`)))).toContain('a.test');
  });

  test('gives way to a virtual host elsewhere in the line', async () => {
    expect(await tenantsOf(line('client.test - - -', 'a.test '))).toEqual(['a.test']);
    expect(await tenantsOf(line('198.51.100.1 192.0.2.7 - -', 'a.test '))).toEqual(['a.test']);
    expect(
      await tenantsOf(
        line('one.test 192.0.2.1 - -', 'a.test '),
        line('two.test 192.0.2.2 - -', 'a.test '),
      ),
    ).toEqual(['a.test']);
    expect(
      await tenantsOf(
        line('192.0.2.1 - -', 'one.test a.test '),
        line('192.0.2.2 - -', 'two.test a.test '),
      ),
    ).toEqual(['a.test']);
  });
});

test("Squid's failures are passed over, and its servers' keys stay apart", async () => {
  const [request] = requests({});
  const trace = await read(
    [
      squid({ ...request, size: 3 }, 'TCP_MISS_ABORTED'),
      ...['a.test:80', 'a.test:81', '192.0.2.1', '192.0.2.2'].map((host) =>
        squid({ ...request, host }),
      ),
      squid({ ...request, target: '/b?' }),
      squid({ ...request, status: '000' }),
      '1738315800.000 9 ::1 TCP_TUNNEL/200 90 CONNECT a.test:443 - HIER_DIRECT/198.51.100.1 -',
      '1738315800.000 0 ::1 NONE_NONE/400 90 - error:invalid-request - HIER_NONE/- text/html',
      squid({ ...request, target: '/cut-off' }).split('-off')[0],
    ].join('\n'),
  );
  const keys = trace.requests.map(({ key }) => key);
  expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 2, 3, 4, 5]);
  expect(trace.requests[0].size).toBe(7);
  expect([...trace.passedOver.keys()]).toEqual(['status 0', 'CONNECT', 'bad request']);
  expect(trace.strays.count).toBe(1);
  expect(traceNotes(trace).join()).toContain('left the query out of 1 URL');
});

test("HAProxy's partial sizes are not used, and its other connections are passed over", async () => {
  const [request] = requests({});
  const start = '192.0.2.7:4000 [31/Jan/2025:09:30:00.000]';
  const { brief, passedOver, strays } = await read(
    [
      haproxy({ ...request, size: '+20' }),
      haproxy({ ...request, size: 30 }).replace('----', 'CD--'),
      `${start} in in/<NOSRV> -1/-1/-1/-1/0 400 0 - - PR-- 1/1/0/0/0 0/0 "<BADREQ>"`,
      haproxy({ ...request, status: -1 }),
      ...Array(20).fill(`${start} db db/s1 0/0/50 212 -- 1/1/0/0/0 0/0`),
      ...Array(20).fill(`${start} in/1: SSL handshake failure`),
    ].join('\n'),
  );
  expect(brief).toEqual(['get /a 7', 'get /a 7']);
  expect(Object.fromEntries(passedOver)).toEqual({
    'bad request': 1,
    'status -1': 1,
    'other messages': 40,
  });
  expect(strays.count).toBe(0);
});

describe('the order of day and month in a W3C log', () => {
  const FIELDS = '#Fields: date time cs-uri\n';
  const UNCLEAR = '1/2/2025 1:05:00 PM /a\n';
  const [JANUARY, FEBRUARY] = [Date.UTC(2025, 0, 2, 13, 5), Date.UTC(2025, 1, 1, 13, 5)];

  test.each([
    ['a later month-first date', `${FIELDS}${UNCLEAR}1/13/2025 0:00:00 /a\n`, {}, JANUARY],
    ['a date far down', `${FIELDS}${UNCLEAR.repeat(4000)}13/2/2025 0:00:00 /a\n`, {}, FEBRUARY],
    ['the #Date line', `#Date: 2025-02-01 00:00:00\n${FIELDS}${UNCLEAR}`, {}, FEBRUARY],
    ['--dates', FIELDS + UNCLEAR, { dateOrder: 'mdy' }, JANUARY],
  ])('is told by %s', async (_, content, options, startMs) => {
    expect((await read(content, options)).startMs).toBe(startMs);
  });

  test('is asked for if no date shows it, whatever the URLs hold', async () => {
    const content = `${FIELDS}1/1/2025 0:00:00 /13/01/2025\n${UNCLEAR}`;
    await expect(read(content)).rejects.toThrow(/line 3: time must be .* --dates dmy/);
  });
});

test('a log that was rotated by truncation starts with zeros', async () => {
  expect((await read('\0'.repeat(5000) + GOOD)).tenants).toEqual(['a.test']);
});

test("nginx's JSON is read where its template leaves it broken", async () => {
  const line = String.raw`{"uri":"/\x22a","upstream_time":-,"status":200,"size":5,"gzip_ratio": }`;
  expect((await read(line)).brief).toEqual(['get /%22a 5']);
});

test('an address is no tenant in JSON either', async () => {
  const lines = ['198.51.100.1', '[::1]:80'].map((host) => ({ host, url: '/a', status: 200 }));
  expect((await read(jsonLines(...lines))).tenants).toEqual(['default']);
});

describe("Fastify's lines", () => {
  const arrival = (reqId, url, pid = 1) => ({
    pid,
    reqId,
    req: { method: 'GET', url },
    msg: 'incoming request',
  });
  const response = (reqId, statusCode, pid = 1) => ({ pid, reqId, res: { statusCode } });

  test('are joined by process and id, and replayed in the order of arrival', async () => {
    const { brief, passedOver } = await read(
      jsonLines(
        response('r0', 200),
        arrival('r1', '/slow'),
        arrival('r1', '/missing', 2),
        arrival('r2', '/fails'),
        arrival('r3', '/fast'),
        response('r3', 200),
        { ...arrival('r2', '/fails'), ...response('r2', 500), msg: 'oops' },
        response('r2', 500),
        response('r1', 404, 2),
        response('r1', 200),
        arrival('r1', '/slow'),
      ),
    );
    expect(brief).toEqual(['get /slow 7', 'get /fast 7', 'get /slow 7']);
    expect(Object.fromEntries(passedOver)).toEqual({
      'status 404': 1,
      'status 500': 1,
      'other messages': 2,
    });
  });

  test('are found after many other messages, which are not too many', async () => {
    const noise = jsonLines({ msg: 'loading '.repeat(40) }).repeat(500);
    expect((await read(noise + jsonLines(arrival('r1', '/a')) + noise)).brief).toEqual([
      'get /a 7',
    ]);
  });
});

test('the fields of a W3C log can change', async () => {
  const { brief } = await read(
    '#Fields: cs-uri-stem sc-status sc-bytes\n/a 200 5\n#Fields: sc-status cs-uri\n200 /b?c\n404 /d\n',
  );
  expect(brief).toEqual(['get /a 5', 'get /b?c 7']);
});

test("a W3C log can have its date as in the specification's example", async () => {
  const trace = await read('#Date: 12-Jan-1996 00:00:00\n#Fields: time cs-uri\n00:34:23 /a\n');
  expect(trace.startMs).toBe(Date.UTC(1996, 0, 12, 0, 34, 23));
});

test('requests with no status count as successes, and a note says so', async () => {
  const source = await read('#Fields: cs-method cs-uri\nGET /a\nGET /b\n');
  expect(traceNotes(source)).toContain(
    'It gives no status for 2 requests. Each counted as a success.',
  );
  expect(traceNotes(await read(GOOD)).join()).not.toContain('no status');
});

test.each([
  '#Fields: date time cs-uri\n01/02/2025 09:30:00 /a\n',
  jsonLines({ msg: 'up' }, { level: 'info', time: '01/02/2025 09:30:00', url: '/a', status: 200 }),
])('a log with no time that can be read says so: %j', async (content) => {
  await expect(read(content)).rejects.toThrow(/line 2: time must be .*01\/02\/2025/);
});

test("an array of CloudFront's JSON is not taken for a W3C log", async () => {
  const array = JSON.stringify([{ 'cs-uri-stem': '/a', 'sc-status': '200' }], null, 2);
  await expect(read(array)).rejects.toThrow("jq -c '.[]'");
});

test('a load balancer logs connections that are not requests', async () => {
  const tcp = '2025-01-31T09:30:00Z lb 192.0.2.7:1 - -1 -1 -1 - - 0 0 "- - - " "-" - -\n';
  const { brief, passedOver } = await read(tcp + logOf('a Classic Load Balancer', requests({})));
  expect([brief, [...passedOver]]).toEqual([['get /a 50'], [['bad request', 1]]]);
});

describe('a table stays a table', () => {
  test.each([
    [jsonLines({ url: '/a', method: 'PUT', size: 5 }), {}, 'set /a 5'],
    [jsonLines({ key: 'k', url: '/a', status: 404 }), {}, 'get k 7'],
    [jsonLines({ url: '/a', ttl: 5, status: 200 }), {}, 'get /a 7 5s'],
    [jsonLines({ request: { uri: '/a' }, status: 404 }), { key: 'request.uri' }, 'get /a 7'],
    [`key,raw\nk,"${GOOD.trim().replaceAll('"', '""')}"\n`, {}, 'get k 7'],
  ])('%s', async (content, columns, request) => {
    expect((await read(content, { columns })).brief).toEqual([request]);
  });
});

test('--columns names the fields of a log in JSON, and of no other', async () => {
  const log = jsonLines({ url: '/a', status: 200, route: { name: 'shop' }, size: 1, out: 9 });
  const { brief, tenants } = await read(log, { columns: { tenant: 'route.name', size: 'out' } });
  expect([brief, tenants]).toEqual([['get /a 9'], ['shop']]);
  await expect(read(log, { columns: { size: 'sise' } })).rejects.toThrow('--columns size=sise');
  await expect(read(GOOD, { columns: { size: 'a' } })).rejects.toThrow('does not apply');
});

describe('stray lines', () => {
  test('stop the command when they are most of the file', async () => {
    await expect(read(GOOD.repeat(20) + 'some other text\n'.repeat(21))).rejects.toThrow(
      /line 21: a line must be in the common .* 21 of the 41 lines/,
    );
    await expect(read('a b\n', { format: FORMATS['access-log'] })).rejects.toThrow('1 of the 1');
  });

  test("do not when they are a server's errors", async () => {
    const errors = '2025/01/31 09:30:00 [error] 7#7: failed\nError: no\n  at main (a.js:1:1)\n';
    expect((await read(GOOD + errors.repeat(50))).strays.count).toBe(150);
  });

  test.each([
    ['{"key":"a"}\nListening\n{"key":"b"}\n{"key":', 2],
    ['0,a,1,5,1,get,0\n0,b,1,5,1,get,0\n0,c,1', 1],
  ])('are skipped in %j', async (content, count) => {
    const { requests, strays } = await read(content);
    expect([requests.length, strays.count]).toEqual([2, count]);
  });
});

describe('a line that is too long is refused before its end is read', () => {
  const commas = ','.repeat(4 * 2 ** 20);
  test.each([
    ['alone', commas, 1],
    ['in a table', `key,size\na,1\n${commas}`, 3],
    ['in a row of many lines', `key,size\n${`"\n"${','.repeat(1000)}`.repeat(4000)}`, 2],
    ['in a log', GOOD + commas, 2],
    ['in a W3C log', `#Fields: cs-uri\n/a\n${commas}`, 3],
    ["in Twitter's trace", `0,k,1,5,1,get,0\n${commas}`, 2],
    ['among keys', `a\nb\nc\n${commas}`, 4],
  ])('%s', async (_, content, line) => {
    let fraction = 0;
    await expect(read(content, { onProgress: (now) => (fraction = now) })).rejects.toThrow(
      new RegExp(`line ${line}: the (line|row) is longer than 1 MiB`),
    );
    expect(fraction).toBeLessThan(0.5);
  });
});
