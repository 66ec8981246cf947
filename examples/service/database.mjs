// Stands in for your database: a folder for each customer, and a file for each product. To see what an
// outage does, rename the folder that the service prints at start-up.
import { randomUUID } from 'node:crypto';
import { mkdir, mkdtemp, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const CUSTOMERS = ['acme', 'globex', 'initech'];

export async function createDatabase() {
  const directory = await mkdtemp(join(tmpdir(), 'memshare-service-'));
  const { writeProduct } = openDatabase(directory);
  for (const customer of CUSTOMERS) {
    await mkdir(join(directory, customer));
    for (const id of ['1', '2', '3']) await writeProduct(customer, { id, price: 10 * id });
  }
  return { directory, remove: () => rm(directory, { recursive: true, force: true }) };
}

export function openDatabase(directory) {
  const idsOf = (customer) => readdir(join(directory, customer));
  const read = async (customer, id, signal) =>
    JSON.parse(await readFile(join(directory, customer, id), { encoding: 'utf8', signal }));

  return {
    async listProducts(customer, signal) {
      const ids = await idsOf(customer);
      return Promise.all(ids.map((id) => read(customer, id, signal)));
    },

    /** `undefined` if there is no such product. */
    async readProduct(customer, id, signal) {
      const ids = await idsOf(customer);
      return ids.includes(id) ? read(customer, id, signal) : undefined;
    },

    /** By way of a rename, so that no reader sees half a file. */
    async writeProduct(customer, product) {
      const draft = join(directory, randomUUID());
      await writeFile(draft, JSON.stringify(product));
      await rename(draft, join(directory, customer, product.id));
    },
  };
}
