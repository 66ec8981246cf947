import { revalidatePath, revalidateTag } from 'next/cache';

export async function POST(request) {
  const { path, type, tags = [], profile } = await request.json();
  if (path) revalidatePath(path, type);
  for (const tag of tags) revalidateTag(tag, profile);
  return new Response('done');
}
