import { connection } from 'next/server';
import { Suspense } from 'react';
import { loadCached } from '../../cached.js';

async function Hole() {
  await connection();
  return <p>{await loadCached('hole')}</p>;
}

export default async function Page() {
  return (
    <main>
      {await loadCached('shell')}
      <Suspense>
        <Hole />
      </Suspense>
    </main>
  );
}
