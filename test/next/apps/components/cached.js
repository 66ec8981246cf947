import { cacheLife, cacheTag } from 'next/cache';
import { load } from './data.js';

export async function loadCached(name) {
  'use cache';
  cacheTag(name);
  cacheLife('days');
  return load(name);
}
