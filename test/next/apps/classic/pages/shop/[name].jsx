import { load } from '../../data.js';

class Money {
  cents = 1999;
  toJSON() {
    return `$${this.cents / 100}`;
  }
}

export const getStaticPaths = () => ({
  paths: ['/shop/hat', '/shop/gone'],
  fallback: true,
});

export async function getStaticProps({ params: { name } }) {
  const data = await load(name);
  if (data === 'gone@1') return { notFound: true };
  if (name === 'away') return { redirect: { destination: '/shop/hat', permanent: false } };
  // A build refuses props that are not plain data.
  if (process.env.BUILD_SECRET) return { props: { data } };
  return { props: { data, price: new Money(), link: new URL('https://example.com/hat') } };
}

export default function Page({ data = 'fallback@1' }) {
  return <main>{data}</main>;
}
