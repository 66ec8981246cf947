/** The test's origin answers with the name and its current version, such as `posts@2`. */
export async function load(name, options) {
  const response = await fetch(`${process.env.ORIGIN}/${name}`, options);
  if (!response.ok) throw new Error(`The origin refused ${name}`);
  return response.text();
}

export const loadTagged = (name) => load(name, { cache: 'force-cache', next: { tags: [name] } });
