import { loadTagged } from '../../data.js';

export const dynamic = 'force-static';

export async function GET() {
  return new Response(await loadTagged('feed'), { status: 201 });
}
