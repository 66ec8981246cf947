import type { Observer, RequestHead, ResponseHead } from './messages.js';
import type { ResponseStore } from './response-store.js';

/**
 * Removes what an unsafe request has changed (RFC 9111, 4.4), unless its response is an error. It does
 * so as the head goes out, before the client can ask again, and once more at the end, since a handler
 * may answer first and write afterwards. With no head the outcome is unknown, and counts as a change.
 */
export class Invalidation implements Observer {
  readonly wantsBody = false;
  private targets: string[];

  constructor(private readonly store: ResponseStore) {
    this.targets = [store.request.target];
  }

  head({ status, headers }: ResponseHead): void {
    const { request } = this.store;
    const named = ['location', 'content-location'].flatMap(
      (name) => targetOnSameHost(request, headers.get(name)) ?? [],
    );
    this.targets = status < 400 ? [request.target, ...named] : [];
    this.invalidate();
  }

  chunk(): void {}

  end(): void {
    this.invalidate();
  }

  abort(): void {
    this.invalidate();
  }

  fail(): void {}

  private invalidate(): void {
    for (const target of this.targets) this.store.invalidate(target);
  }
}

function targetOnSameHost(request: RequestHead, reference: string | undefined): string | undefined {
  const base = `http://${request.host}${request.target}`;
  if (reference === undefined || !URL.canParse(reference, base)) return undefined;
  const { host, pathname, search } = new URL(reference, base);
  return host === request.host ? pathname + search : undefined;
}
