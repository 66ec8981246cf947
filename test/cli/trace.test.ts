import { join } from 'node:path';
import zlib, { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { FILL_WINDOW } from '../../src/cli/traces/fills.js';
import { readBatches } from '../../src/cli/traces/trace.js';
import { scratchFolder } from './files.js';

const { folder, save } = scratchFolder();
const HEADER = 'time,tenant,key,size\n';
const PLAIN = `${HEADER}0,café,a,10\n1.5,shop,b,2000\n`;
const read = { op: 'get', ttlMs: Infinity };
const REQUESTS = [
  { ...read, timeMs: 0, tenant: 'café', key: 'a', size: 10 },
  { ...read, timeMs: 1500, tenant: 'shop', key: 'b', size: 2000 },
];

async function readAll(path: string, options = {}) {
  const requests = [];
  for await (const batch of readBatches(path, options)) requests.push(...batch);
  return requests;
}

describe('the same trace', () => {
  test.each<[string, string | Buffer]>([
    ['plain', PLAIN],
    ['gzipped, whatever its name', gzipSync(PLAIN)],
    ['with a byte-order mark', `\uFEFF${PLAIN}`],
    ['in UTF-16', Buffer.from(`\uFEFF${PLAIN}`, 'utf16le')],
    ['in big-endian UTF-16 with no mark', Buffer.from(PLAIN, 'utf16le').swap16()],
    ['with CRLF', PLAIN.replaceAll('\n', '\r\n')],
    ['with CR', PLAIN.replaceAll('\n', '\r')],
    ['with no last line break', PLAIN.trim()],
    ['with tabs', PLAIN.replaceAll(',', '\t')],
    ['with semicolons and decimal commas', PLAIN.replaceAll(',', ';').replace('.', ',')],
    ['with thousands marked by a comma', PLAIN.replace('2000', '"2,000"')],
    ['with thousands marked by a space', PLAIN.replace('2000', '2\u00a0000')],
    ['with spaces', PLAIN.replaceAll(',', ' , ')],
    ['with every cell quoted', PLAIN.replace(/[^,\n]+/g, '"$&"')],
    ['with blank rows', PLAIN.replaceAll('\n', '\n\n,,,\n')],
    ['below a title', `sep=,\n"Monday's, trace\n\n${PLAIN}`],
    ['with other columns', 'Size,Note,KEY,Tenant,Time\n10,x,a,café,0\n2E+03,,b,shop,1.5\n'],
    ['with other names', PLAIN.replace(HEADER, 'Timestamp,tenant_id,cacheKey,Value Size\n')],
    ['with times in a named unit', PLAIN.replace('time', 'time_ms').replace('1.5', '1500')],
    ['joined from two files', PLAIN.replace('1.5', `${HEADER}1.5`)],
    [
      'with ISO times',
      `${HEADER}1970-01-01 00:00,café,a,10\n1970-01-01T01:00:01.5+01:00,shop,b,2000.0\n`,
    ],
  ])('%s', async (_, content) => {
    expect(await readAll(save(content))).toEqual(REQUESTS);
  });

  test('in a code page, once it is named', async () => {
    const path = save(Buffer.from(PLAIN, 'latin1'));
    await expect(readAll(path)).rejects.toThrow(/line 2: tenant must be UTF-8.*--encoding/);
    expect(await readAll(path, { encoding: 'windows-1252' })).toEqual(REQUESTS);
  });
});

test('reads op and ttl', async () => {
  const path = save('time,tenant,key,size,op,ttl\n0,t,k,1,SET,1.5\n0,t,k,,delete\n0,t,k,1,,0\n');
  expect(await readAll(path)).toMatchObject([
    { op: 'set', ttlMs: 1500 },
    { op: 'delete', size: 0 },
    { op: 'get', ttlMs: Infinity },
  ]);
});

test.each([
  ['key,operation\nk,set\nk,del\nk,gets\n', [{ op: 'set' }, { op: 'delete' }, { op: 'get' }]],
  ['key,ttl\nk,5\nk,-1\n', [{ ttlMs: 5000 }, { ttlMs: Infinity }]],
  ['key,ttlMs\nk,5\n', [{ ttlMs: 5 }]],
  ['key,TTLMS\nk,5\n', [{ ttlMs: 5 }]],
  ['key,ts\nk,1700000000\n', [{ timeMs: 1.7e12 }]],
  ['key,ts\nk,1700000000000\n', [{ timeMs: 1.7e12 }]],
  ['key,ts\nk,1700000000000000\n', [{ timeMs: 1.7e12 }]],
  ['key,ts\nk,1700000000000000000\n', [{ timeMs: 1.7e12 }]],
  ['time,timestamp,key\n1,2,k\n', [{ timeMs: 1000 }]],
  ['key\nk\n', [{ timeMs: 0, tenant: 'default', key: 'k', size: 1024, op: 'get' }]],
])('reads the usual spellings in %j', async (content, requests) => {
  expect(await readAll(save(content))).toMatchObject(requests);
});

test("a row with no size takes that of its key's last write, or else the default", async () => {
  const rows = 'a,k,get,\na,k,set,50\nb,k,get,\na,k,append,5\na,k,del,\na,k,get,\na,k,append,3\n';
  const requests = await readAll(save(`tenant,key,op,size\n${rows}`), { defaultSize: 7 });
  expect(requests.map(({ size }) => size)).toEqual([7, 50, 7, 55, 0, 55, 3]);
});

test('a read with no size is filled by a write that comes next for its key, and soon', async () => {
  const others = (count) => 'a,other,get,1\n'.repeat(count);
  const rows = [
    'a,filled,get,\nb,filled,get,\na,filled,set,5\n',
    'a,sized,get,5\na,sized,set,5\n',
    'a,deleted,get,\na,deleted,del,\na,deleted,set,5\n',
    `a,slow,get,\n${others(FILL_WINDOW - 1)}a,slow,set,5\n`,
    `a,late,get,\n${others(FILL_WINDOW)}a,late,set,5\n`,
  ].join('');
  const requests = await readAll(save(`tenant,key,op,size\n${rows}`));
  expect(requests).toHaveLength(rows.split('\n').length - 1);
  const filled = requests.filter(({ isFilled }) => isFilled);
  expect(filled.map(({ tenant, key }) => `${tenant} ${key}`)).toEqual(['a filled', 'a slow']);
});

test.each([
  ['lbn,key,bytes,op\n7,x,512,2a\n', { key: 'lbn', size: 'bytes', op: '' }],
  ['0,7,512\n', { key: '2', size: '3' }],
  ['0 7 512\n', { key: '2', size: '3' }],
  ['{"request":{"block":7},"n":512}\n', { key: 'request.block', size: 'n' }],
])('reads the columns that it is told to in %j', async (content, columns) => {
  expect(await readAll(save(content), { columns })).toMatchObject([{ key: '7', size: 512 }]);
  const misspelt = readAll(save(content), { columns: { ...columns, size: 'sise' } });
  await expect(misspelt).rejects.toThrow('there is no column "sise"');
});

test('reads zstd where Node can, and otherwise says how', async () => {
  // One frame, with one block that is stored as it is.
  const frame = (text) =>
    Buffer.from([
      0x28,
      0xb5,
      0x2f,
      0xfd,
      0x20,
      text.length,
      8 * text.length + 1,
      0,
      0,
      ...Buffer.from(text),
    ]);
  const packed = Buffer.concat([frame('a\nb'), frame('b\nc\n')]);
  if (!('createZstdDecompress' in zlib)) {
    return expect(readAll(save(packed))).rejects.toThrow('zstd -dc FILE |');
  }
  expect((await readAll(save(packed))).map(({ key }) => key)).toEqual(['a', 'bb', 'c']);
  await expect(readAll(save(packed.subarray(0, -2)))).rejects.toThrow('zstd data is cut short');
});

test('streams a long file whole, with characters that straddle its chunks', async () => {
  const keys = Array.from({ length: 20_000 }, (_, index) => `鍵鍵鍵${index}`);
  const path = save(HEADER + keys.map((key) => `0,t,${key},1\n`).join(''));
  const progress: number[] = [];
  const onProgress = (fraction: number) => progress.push(fraction);

  for await (const batch of readBatches(path, { onProgress })) if (batch.length > 0) break;
  expect(progress.at(-1)).toBeLessThan(0.5);

  expect((await readAll(path, { onProgress })).map(({ key }) => key)).toEqual(keys);
  expect(progress.at(-1)).toBe(1);
});

describe('a fault is named', () => {
  test.each<[string | Buffer, RegExp]>([
    ['', /the file is empty/],
    ['0,t,k,1\n', /line 1: the header needs/],
    ['\ntime,tenant,lbn,bytes\n', /line 2: there is no column "key" among time, .*--columns key=/],
    ['key,ts,timestamp\n', /two time columns, "ts" and "timestamp"; choose with --columns/],
    ['key,kind\nk,set\nk,del\n', /line 3: the column "kind" seems to hold operations/],
    ['key,time\nk,128166372003061629\n', /line 2: time must be in seconds, or in ms/],
    ['key,op_count\nk,1e9\n', /line 2: op_count must be/],
    ['key,ttl\nk,-2\n', /line 2: ttl must be/],
    ['1 8 0 0\n9 8 0 1\n', /--columns key=3 .* --format keys/],
    ['ab\0\0\0', /binary data/],
    ['time,tenant,key,size,Key\n', /two key columns/],
    [`${PLAIN}2,t,k,-1\n`, /line 4: size must be .* but is "-1"/],
    [`${PLAIN}2,t,k,1.000\n`, /line 4: size must be/],
    [`${PLAIN}2,t,k,0x10\n`, /line 4: size must be/],
    [`${PLAIN}2,t,k\n`, /line 4: size must be .* but is empty/],
    [`${PLAIN}2,t,k,1,024\n`, /line 4: the row has 5 cells and the header 4/],
    [`${PLAIN}2,,k,1\n`, /line 4: tenant must be/],
    [`${PLAIN}01/02/2024,t,k,1\n`, /line 4: time must be/],
    [`${HEADER}2024-02-30T00:00Z,t,k,1\n`, /line 2: time must be/],
    [`${PLAIN}2024-02-29,t,k,1\n`, /line 4: time must be in seconds, like those above/],
    [`${HEADER}2024-02-29,t,k,1\n5,t,k,1\n`, /line 3: time must be an ISO time/],
    [`${PLAIN}1700000000000,t,k,1\n`, /line 4: time must be in seconds/],
    [`${PLAIN}\x1b[2J,t,k,1\n`, /but is "\\u001b\[2J"/],
    [`${PLAIN}2,t,"k,1\n3,t,k,1\n`, /line 4: a quote is opened and never closed/],
    [`${PLAIN}2,t,"${'k\n'.repeat(600_000)}`, /line 4: the row is longer than 1 MiB/],
    [`Title\r\n${HEADER}\r\n0,t,"a\r\nb",1\r\nx,t,k,1\r\n`, /line 6: time/],
    [`${HEADER}${'0,t,k,1\n'.repeat(30_000)}0,t,"k" x,1\n`, /line 30002: a quote/],
    ['time,tenant,key,size,op\n0,t,k,1,2a\n', /line 2: op must be get, set or delete/],
    ['time,tenant,key,size,ttl\n0,t,k,1,soon\n', /line 2: ttl must be/],
    [gzipSync(PLAIN).subarray(0, -10), /gzip data is cut short/],
    ['PK\x03\x04', /workbook; save it as CSV/],
  ])('%#: $1', async (content, message) => {
    await expect(readAll(save(content))).rejects.toThrow(message);
  });

  test('with the path', async () => {
    await expect(readAll(join(folder, 'no.csv'))).rejects.toThrow('no.csv: there is no such file');
    await expect(readAll(folder)).rejects.toThrow('this is a folder');
  });
});
