const entryPoints = {
  core: require('memshare'),
  http: require('memshare/http'),
  keyv: require('memshare/keyv'),
  memcached: require('memshare/memcached'),
  metrics: require('memshare/metrics'),
  testing: require('memshare/testing'),
};

import('./checks.mjs').then(({ check }) => check(entryPoints));
