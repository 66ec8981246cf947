import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readTrace } from '../../src/cli/traces/trace.js';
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
  for await (const request of readTrace(path, options)) requests.push(request);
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

test('streams a long file whole, with characters that straddle its chunks', async () => {
  const keys = Array.from({ length: 20_000 }, (_, index) => `鍵鍵鍵${index}`);
  const path = save(HEADER + keys.map((key) => `0,t,${key},1\n`).join(''));
  const progress: number[] = [];
  const onProgress = (fraction: number) => progress.push(fraction);

  const requests = readTrace(path, { onProgress });
  await requests.next();
  expect(progress.at(-1)).toBeLessThan(0.5);
  await requests.return(undefined);

  expect((await readAll(path, { onProgress })).map(({ key }) => key)).toEqual(keys);
  expect(progress.at(-1)).toBe(1);
});

describe('a fault is named', () => {
  test.each<[string | Buffer, RegExp]>([
    ['', /the file is empty/],
    ['0,t,k,1\n', /line 1: the header needs/],
    ['\ntime,tenant,key,bytes\n', /line 2: .* lacks size/],
    ['time,tenant,key,size,Key\n', /two key columns/],
    [`${PLAIN}2,t,k,-1\n`, /line 4: size must be .* but is "-1"/],
    [`${PLAIN}2,t,k,1.000\n`, /line 4: size must be/],
    [`${PLAIN}2,t,k,0x10\n`, /line 4: size must be/],
    [`${PLAIN}2,t,k`, /line 4: size must be .* but is empty/],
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
    ['time,tenant,key,size,op\n0,t,k,1,incr\n', /line 2: op must be get, set or delete/],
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
