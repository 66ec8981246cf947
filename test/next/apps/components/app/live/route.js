import { connection } from 'next/server';
import { loadCached } from '../../cached.js';

export async function GET() {
  await connection();
  return new Response(await loadCached('live'));
}
