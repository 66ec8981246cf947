import { loadTagged } from '../../../data.js';

export const generateStaticParams = () => [...'abcdefgh'].map((name) => ({ name }));

export default async function Page({ params }) {
  return <main>{await loadTagged((await params).name)}</main>;
}
