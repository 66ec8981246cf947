import { Suspense } from 'react';
import { loadCached } from '../../../cached.js';

export const generateStaticParams = () => [...'abcd'].map((name) => ({ name }));

async function Data({ params }) {
  return <main>{await loadCached((await params).name)}</main>;
}

export default function Page({ params }) {
  return (
    <Suspense>
      <Data params={params} />
    </Suspense>
  );
}
