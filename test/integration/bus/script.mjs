// Removes a key, and closes nothing. It must send the removal, and then end.
import { Memshare } from 'memshare';
import { postgresBus, redisBus } from 'memshare/bus';

const { library, config, channel, waits } = JSON.parse(process.argv[2]);
const { default: exported } = await import(library);
const options = { channel, onError: () => {} };
const buses = {
  pg: () => postgresBus(new exported.Pool(config), options),
  ioredis: () => redisBus(new exported({ ...config, lazyConnect: true }), options),
  redis: () => redisBus(exported.createClient({ socket: config }), options),
};
const bus = buses[library]();
const cache = new Memshare({ capacity: '1MiB', bus });
if (waits) await bus.ready();
cache.delete('acme', 'gone');
