export const generateStaticParams = () => [];

/** With the data that Next.js keeps beside the HTML, each page takes about 50 kB. */
export default async function Page({ params }) {
  const { id } = await params;
  const words = Array.from({ length: 2000 }, (_, i) => (id * 7919 + i * 104_729).toString(36));
  return <main>{`crawl@${id} ${words.join(' ')}`}</main>;
}
