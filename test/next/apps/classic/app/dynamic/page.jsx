import { unstable_cache } from 'next/cache';
import { load, loadTagged } from '../../data.js';

export const dynamic = 'force-dynamic';
export const fetchCache = 'default-cache';

const loadMemo = unstable_cache(() => load('memo'), [], { tags: ['memo'] });

export default async function Page() {
  return <main>{`${await loadTagged('fetched')} ${await loadMemo()}`}</main>;
}
