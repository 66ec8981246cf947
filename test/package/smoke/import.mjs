import * as core from 'memshare';
import * as keyv from 'memshare/keyv';
import * as metrics from 'memshare/metrics';
import * as testing from 'memshare/testing';
import { check } from './checks.mjs';

check({ core, keyv, metrics, testing });
