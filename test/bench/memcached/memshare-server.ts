/** The process that serves Memshare to the load. It reports its port, and ends with its parent. */
import type { AddressInfo } from 'node:net';
import { Memshare } from 'memshare';
import { createMemcachedServer } from 'memshare/memcached';
import { LOOPBACK } from '../../adapters/memcached/client.js';

const cache = new Memshare({ capacity: `${process.argv[2]}MiB` });
const server = createMemcachedServer(cache, { tenant: 'load' });
server.listen(0, LOOPBACK, () => process.send!((server.address() as AddressInfo).port));
process.on('disconnect', () => process.exit());
