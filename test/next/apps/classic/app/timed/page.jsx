import { load } from '../../data.js';

export const revalidate = 1;

export default async function Page() {
  return <main>{await load('timed')}</main>;
}
