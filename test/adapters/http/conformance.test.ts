import { describe } from 'vitest';
import { answering } from './conformance/answering.js';
import { invalidating } from './conformance/invalidating.js';
import { merging } from './conformance/merging.js';
import { storing } from './conformance/storing.js';
import { streaming } from './conformance/streaming.js';
import { bindings, serve } from './harness.js';

describe.each(Object.keys(bindings))('%s', (binding) => {
  for (const suite of [storing, answering, merging, invalidating, streaming]) {
    describe(suite.name, () => suite((handler, options) => serve(binding, handler, options)));
  }
});
