/** No line within the stated limits, nor any number of them, may exhaust a heap of 512 MB. */
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../cli/files.js';
import { checkout, run } from '../package/consumer.js';

const MiB = 2 ** 20;
const { save } = scratchFolder();

/** As much of `piece` as leaves room for the rest of a line. */
const fill = (piece, limit = 64 * MiB) => piece.repeat((limit - 300) / piece.length);
const numbered = (count, pieceOf) => Array.from({ length: count }, (_, i) => pieceOf(i)).join('');
const JSON_ROW = '{"key":"k"}\n';
const JSON_LOG = '{"url":"/a","status":200}\n';
const COMMAND = '1.5 [0 lua] ';
const GET = `${COMMAND}"get" "k"\n`;
const logged = (url, agent) =>
  `::1 - - [31/Jan/2025:09:30:00 +0000] "GET ${url} HTTP/1.1" 200 5 "-" "${agent}"\n`;

/** A first line, a long line, how often that is repeated, and what the command must print. */
const TRACES = {
  'JSON with many objects': [
    JSON_ROW,
    () => `{"a":[${fill('{},')}{}],"key":"k"}\n`,
    1,
    /2 requests[^]*50\.00%/,
  ],
  'JSON nested deeply': [
    JSON_ROW,
    () => `{"key":"k","a":${fill('[', 32 * MiB)}${fill(']', 32 * MiB)}}\n`,
    1,
    /2 requests/,
  ],
  'JSON with many properties': [
    JSON_ROW,
    () => `{${numbered(4e6, (i) => `"p${i}":1,`)}"key":"k"}\n`,
    1,
    /line 2: the object has more than/,
  ],
  'JSON with huge keys': [
    JSON_ROW,
    () => `{"key":"鍵${fill('k')}"}\n`,
    4,
    /5 requests[^]*not stored: 4 values/,
  ],
  'JSON with many long strings': [
    JSON_ROW,
    (n) =>
      `{${numbered(1000, (i) => `"${n}.${i}${'鍵'.padEnd(33_000)}":"${'鍵'.padEnd(33_000)}",`)}"key":"k"}\n`,
    3,
    /4 requests/,
  ],
  'a log in JSON with a huge body': [
    JSON_LOG,
    () => `{"req":{"body":[${fill('[],')}1],"url":"/a"},"status":200}\n`,
    1,
    /2 requests[^]*50\.00%/,
  ],
  'a log in JSON that is broken': [JSON_LOG, () => `{"a":${fill('\\x22')}}\n`, 1, /1 stray line/],
  'a Redis value of escapes': [
    GET,
    () => `${COMMAND}"set" "k" "${fill('\\"')}"\n`,
    1,
    /2 requests/,
  ],
  'a Redis list of many parts': [
    GET,
    () => `${COMMAND}"rpush" "k"${fill(' "ab"')}\n`,
    1,
    /2 requests/,
  ],
  'a Redis command of many keys': [
    GET,
    () => `${COMMAND}"del"${fill(' "k"', 16 * MiB)}\n`,
    1,
    /4,194,230 requests/,
  ],
  'many huge Redis values': [
    GET,
    (n) => `${COMMAND}"set" "a-long-enough-key-${n}" "${fill('v')}"\n`,
    10,
    /11 requests/,
  ],
  'many long lines of a log': [
    logged('/', ''),
    (n) => logged(`/a-long-enough-path/${n}`, `鍵${fill('a', MiB)}`),
    300,
    /301 requests/,
  ],
  'many long keys': ['a\nb\n', (n) => `${n}${'鍵'.padEnd(60_000, 'k')}\n`, 5000, /5,002 requests/],
};

test.each(Object.entries(TRACES))('%s', async (_, [first, lineOf, times, expected]) => {
  const path = save(first);
  onTestFinished(() => rmSync(path));
  for (let n = 0; n < times; n++) appendFileSync(path, lineOf(n));
  const args = ['--max-old-space-size=512', join(checkout, 'dist/cli.js'), 'replay', path];
  const { stdout, stderr } = await run(process.execPath, args, checkout).catch((error) => error);
  expect(stdout + stderr).toMatch(expected);
});
