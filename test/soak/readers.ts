import { Worker } from 'node:worker_threads';

/** Threads that read a shared cache and check every value, one at a time. Each is killed without warning. */
export class Readers {
  reads = 0;
  killed = 0;
  private worker: Worker | undefined;
  private error: unknown;
  private readonly progress = new Int32Array(new SharedArrayBuffer(8));

  constructor(
    private readonly name: string,
    private readonly floors: Int32Array,
  ) {}

  async replace(seed: number) {
    await this.kill();
    const { name, floors, progress } = this;
    this.worker = new Worker(new URL('../support/checking-reader.mjs', import.meta.url), {
      workerData: { name, floors, progress, seed },
      execArgv: [],
    }).on('error', (error) => (this.error ??= error));
  }

  /** Throws what a reader found, if it found anything. */
  async kill() {
    if (this.worker === undefined) return;
    await this.worker.terminate();
    this.worker = undefined;
    this.killed++;
    this.reads += Atomics.exchange(this.progress, 0, 0);
    if (this.error !== undefined) throw this.error;
  }
}
