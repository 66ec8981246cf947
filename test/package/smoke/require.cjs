const entryPoints = {
  core: require('memshare'),
  bus: require('memshare/bus'),
  http: require('memshare/http'),
  keyv: require('memshare/keyv'),
  memcached: require('memshare/memcached'),
  metrics: require('memshare/metrics'),
  next: require('memshare/next'),
  redis: require('memshare/redis'),
  testing: require('memshare/testing'),
  threads: require('memshare/threads'),
  unstorageDriver: require('memshare/unstorage'),
};

import('./checks.mjs').then(({ check }) => check(entryPoints));
