import { loadTagged } from '../../data.js';

export const runtime = 'edge';

export async function GET() {
  return new Response(await loadTagged('edge'));
}
