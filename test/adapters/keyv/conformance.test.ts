import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import Keyv from 'keyv';
import { Memshare } from 'memshare';
import { KeyvMemshare } from 'memshare/keyv';
import * as vitest from 'vitest';

const cache = new Memshare({ capacity: '4MiB' });
const newStore = () => new KeyvMemshare(cache, { tenant: 'suite' });
vitest.afterAll(() => cache.close());

keyvTestSuite(vitest, Keyv, newStore);
keyvIteratorTests(vitest, Keyv, newStore);
