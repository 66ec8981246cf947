const entryPoints = {
  core: require('memshare'),
  keyv: require('memshare/keyv'),
  metrics: require('memshare/metrics'),
  testing: require('memshare/testing'),
};

import('./checks.mjs').then(({ check }) => check(entryPoints));
