import { describe, expect, test } from 'vitest';
import { FORMATS } from '../../src/cli/formats/index.js';
import { traceNotes } from '../../src/cli/output/notes.js';
import { readTraceIn, scratchFolder } from './files.js';

const read = readTraceIn(scratchFolder());
const lines = (...rows) => `${rows.join('\n')}\n`;

describe('a table with a status column', () => {
  const ROWS = [
    '1,GET,/a,200,500',
    '2,GET,/a,304,0',
    '3,GET,/b,404,9',
    '4,PUT,/a,204,0',
    '5,POST,/a,500,9',
    '6,HEAD,/a,200,-',
  ];
  const TABLE = lines('time,method,url,status,bytes', ...ROWS);

  test.each([
    ['plain', TABLE, {}],
    ['with --format csv', TABLE, { format: FORMATS.csv }],
    ['with --format access-log', TABLE, { format: FORMATS['access-log'] }],
    ['with tabs, below a title', `Monday\n\n${TABLE.replaceAll(',', '\t')}`, {}],
    ['with spaces', TABLE.replaceAll(',', ' '), {}],
    [
      "with nginx's names",
      lines('msec,request_method,request_uri,status,body_bytes_sent', ...ROWS),
      {},
    ],
    ["with a trace's names", lines('ts,op,key,Status Code,Value Size', ...ROWS), {}],
    ['with a request line', TABLE.replace('method,url', 'request').replaceAll(',/', ' /'), {}],
    [
      'with reasons and decimals',
      TABLE.replace('404', '404 Not Found').replace('200,500', '200.0,500.0'),
      {},
    ],
    [
      'with named columns',
      lines('time,method,a,b,bytes', ...ROWS),
      { columns: { key: 'a', status: 'b' } },
    ],
    [
      'with numbered columns',
      lines(...ROWS),
      { columns: { op: '2', key: '3', status: '4', size: '5' } },
    ],
  ])('is read as an access log, %s', async (_, content, options) => {
    const trace = await read(content, options);
    expect(trace.brief).toEqual(['get /a 500', 'get /a 500', 'delete /a 0', 'get /a 500']);
    expect(Object.fromEntries(trace.passedOver)).toEqual({ 'status 404': 1, 'status 500': 1 });
    expect(traceNotes(trace)[0]).toContain('by the rules of an access log');
  });

  test.each([
    ['host,url,status\nA.test:80,/a,200', ['a.test']],
    ['url,status\nhttps://a.test/a,200', ['a.test']],
    ['tenant,host,url,status\nacme,a.test,/a,200', ['acme']],
    ['host,logname,url,response\nclient.test,-,/a,200', ['default']],
    ['host,ident,server_name,url,status\nclient.test,-,a.test,/a,200', ['a.test']],
    ['remote_addr,ident,host,url,status\n192.0.2.7,-,a.test,/a,200', ['a.test']],
  ])('has the right tenant in %j', async (content, tenants) => {
    expect((await read(content)).tenants).toEqual(tenants);
  });

  test.each([
    ['key,status\nk,miss\n', {}, 'get k 7'],
    ['key,op,status\nk,set,500\n', {}, 'set k 7'],
    ['key,ttl,status\nk,5,404\n', {}, 'get k 7 5s'],
    ['url,method,status\n/a,PUT,404\n', { status: '' }, 'set /a 7'],
    ['{"url":"/a","status":404}\n', { status: '' }, 'get /a 7'],
  ])('stays a plain table in %j', async (content, columns, request) => {
    expect((await read(content, { columns })).brief).toEqual([request]);
  });

  test('in JSON is a log beside a key, once the status is named', async () => {
    const content = lines('{"key":"a","status":200}', '{"key":"b","status":404}');
    expect((await read(content, { columns: { key: 'key', status: 'status' } })).brief).toEqual([
      'get a 7',
    ]);
  });

  test.each([
    [`${TABLE}7,GET,/a,fine,1\n`, {}, /line 8: status must be/],
    [`${TABLE}7,GET,/a,200,big\n`, {}, /line 8: size must be/],
    [`${TABLE}soon,GET,/a,200,1\n`, {}, /line 8: time must be/],
    [
      `${TABLE}${'7,GET,/a,200,1\n'.repeat(300)}8,set,/a,200,1\n`,
      {},
      /line 308: op .*--columns status=/,
    ],
    [`${TABLE},GET,/a,200,1\n`, {}, /line 8: time must be/],
    [`${TABLE}7,GET.,/a,400,1\n8,GET.,/a,200,1\n`, {}, /line 9: op must be an HTTP method/],
    [lines('url,status', '/a,404'), {}, /no reads or writes in it, only: status 404/],
    [TABLE, { host: 'site' }, /line 1: there is no column "site"/],
  ])('names a fault: $2', async (content, columns, message) => {
    await expect(read(content, { columns })).rejects.toThrow(message);
  });
});

describe('aligned columns', () => {
  test.each([
    ['to the left', ['key    size  op', 'a      420   set', 'long1        get']],
    ['to the right', ['  key  size   op', '    a   420  set', 'long1        get']],
    ['with one space at the widest', ['key   size op', 'a      420 set', 'long1      get']],
    ['with a cell that overflows', ['key size  op', 'a    420  set', 'long1   -  get']],
    [
      'with a bold header',
      ['\x1b[1mkey    size  op\x1b[0m', 'a      420   set', 'long1        get'],
    ],
    ['with tabs', ['key\t\tsize\top', 'a\t\t420\tset', 'long1\t""\tget']],
    [
      'with a title and a rule',
      [
        'Each key and its size',
        '',
        'key    size  op',
        '-----  ----  ---',
        'a       420  set',
        'long1        get',
      ],
    ],
    [
      'with spaces in cells',
      [
        'Cache Key  Value Size  op   note',
        'a                 420  set  a b',
        'long1                  get  c',
      ],
    ],
    [
      'with dates',
      [
        'time                key   size op',
        '2025-01-31 09:30:00 a      420 set',
        '2025-01-31 09:30:01 long1      get',
      ],
    ],
    [
      'by psql',
      [
        ' key   | size | op',
        '-------+------+-----',
        ' a     |  420 | set',
        ' long1 |      | get',
        '(2 rows)',
      ],
    ],
    [
      'in Markdown',
      ['| key | size | op |', '| --- | ---: | --- |', '| a | 420 | set |', '| long1 | | get |'],
    ],
  ])('%s', async (_, rows) => {
    for (const content of [lines(...rows), rows.join('\r\n')]) {
      const { brief, strays } = await read(content);
      expect([brief, strays.count]).toEqual([['set a 420', 'get long1 7'], 0]);
    }
  });

  test('with no header are numbered', async () => {
    const { brief } = await read(lines('  0  a   420', ' 10  bc    5'), {
      columns: { key: '2', size: '3' },
    });
    expect(brief).toEqual(['get a 420', 'get bc 5']);
  });

  test('refuse a row whose cells could be in more than one column', async () => {
    await expect(read(lines('key    size   ttl', 'a           5'))).rejects.toThrow(
      /line 2: .* do not line up/,
    );
  });

  test('are not seen in a name of two words', async () => {
    expect((await read(lines('cache key', 'a b'))).brief).toEqual(['get a b 7']);
  });
});

describe('a last row that is cut off is skipped and counted', () => {
  test.each([
    ['time,tenant,key,size,op', '10,acme,user:1,420,delete'],
    ['time;key;size;op', '2025-01-31T09:30:00Z;"a ""b""";420;"delete"'],
    ['time  key     size  op', '10    user:1   420  delete'],
    ['time,method,url,status', '10,GET,/a/b,200'],
  ])('wherever the cut is, below %s', async (header, row) => {
    for (let length = 1; length < row.length; length++) {
      const cut = row.slice(0, length);
      // `del` is a whole operation too.
      if (cut.endsWith('del') && !cut.endsWith('"del')) continue;
      const { requests, strays } = await read(lines(header, row, row) + cut);
      expect([cut, requests.length, strays]).toEqual([cut, 2, { count: 1, firstLine: 4 }]);
    }
  });

  test('within a character', async () => {
    const { brief, strays } = await read(Buffer.from('size,key\n1,é\n1,é').subarray(0, -1));
    expect([brief, strays.count]).toEqual([['get é 1'], 1]);
  });

  test.each(['key,op,size\na,set,5\na,get,', 'key,size,ttl\na,5\na,5'])(
    'but not a whole one in %j',
    async (content) => {
      const { requests, strays } = await read(content);
      expect([requests.length, strays.count]).toEqual([2, 0]);
    },
  );

  test('but not one that is wrong further up', async () => {
    await expect(read('size,key\n1,a\nbig,b')).rejects.toThrow('line 3: size must be');
  });
});

test.each([
  ['31/01/2025 21:30', Date.UTC(2025, 0, 31, 21, 30)],
  ['1/31/25 12:30:05 AM', Date.UTC(2025, 0, 31, 0, 30, 5)],
  ['1/31/2025 12:30 pm', Date.UTC(2025, 0, 31, 12, 30)],
  ['01.02.2025', Date.UTC(2025, 1, 1)],
  ['2-Jan-2025 9:30', Date.UTC(2025, 0, 2, 9, 30)],
  ['2025/1/2 09:30:00.1234 -0130', Date.UTC(2025, 0, 2, 11, 0, 0, 123)],
])('reads the time %s', async (time, ms) => {
  expect((await read(`key,time\nk,${time}\n`)).startMs).toBe(ms);
});
