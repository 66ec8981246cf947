import { describe } from 'vitest';
import { answering } from './conformance/answering.js';
import { counting } from './conformance/counting.js';
import { failing } from './conformance/failing.js';
import { invalidating } from './conformance/invalidating.js';
import { merging } from './conformance/merging.js';
import { purging } from './conformance/purging.js';
import { ranging } from './conformance/ranging.js';
import { refreshing } from './conformance/refreshing.js';
import { renewing } from './conformance/renewing.js';
import { revalidating } from './conformance/revalidating.js';
import { storing } from './conformance/storing.js';
import { streaming } from './conformance/streaming.js';
import { varying } from './conformance/varying.js';
import { bindings, serve } from './harness.js';

// prettier-ignore
const SUITES = [
  storing, varying, answering, ranging, merging, streaming,
  revalidating, refreshing, renewing, failing, invalidating, purging, counting,
];

describe.each(Object.keys(bindings))('%s', (binding) => {
  for (const suite of SUITES) {
    describe(suite.name, () => suite((handler, options) => serve(binding, handler, options)));
  }
});
