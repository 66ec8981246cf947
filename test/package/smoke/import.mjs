import * as core from 'memshare';
import * as bus from 'memshare/bus';
import * as http from 'memshare/http';
import * as keyv from 'memshare/keyv';
import * as memcached from 'memshare/memcached';
import * as metrics from 'memshare/metrics';
import * as next from 'memshare/next';
import * as redis from 'memshare/redis';
import * as testing from 'memshare/testing';
import * as threads from 'memshare/threads';
import unstorageDriver from 'memshare/unstorage';
import { check } from './checks.mjs';

check({
  core,
  bus,
  http,
  keyv,
  memcached,
  metrics,
  next,
  redis,
  testing,
  threads,
  unstorageDriver,
});
