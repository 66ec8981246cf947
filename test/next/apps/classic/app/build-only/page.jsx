export default function Page() {
  if (!process.env.BUILD_SECRET) throw new Error('Only the build can render this page');
  return <main>built@1</main>;
}
