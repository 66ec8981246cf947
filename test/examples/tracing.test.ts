import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

const EXAMPLE = fileURLToPath(new URL('../../examples/tracing-opentelemetry.mjs', import.meta.url));

it('puts the span of each load under that of its own request', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [EXAMPLE]);
  const requests = stdout.split(/^(?=GET)/m).sort();
  expect(requests).toEqual([
    'GET /acme/users/1\n',
    'GET /acme/users/1\n  memshare load for acme: ok\n',
    'GET /globex/users/13\n  memshare load for globex: failed\n',
  ]);
});
