/**
 * Each connection of node-redis subscribes to a streaming credentials provider, such as Entra ID's.
 * Version 5 never ends the subscription of a connection that failed or dropped, so whoever replaces
 * connections has to end it.
 */

interface Subscription {
  dispose(): void;
}

export interface CredentialsProvider {
  readonly type: string;
  subscribe(listener: unknown): Promise<[credentials: unknown, subscription: Subscription]>;
  onReAuthenticationError(error: unknown): void;
}

/** Wraps a provider, so that every subscription made through it is disposed once `ended` fires. */
export function subscribedUntil(
  ended: AbortSignal,
  provider: CredentialsProvider | undefined,
): CredentialsProvider | undefined {
  if (provider?.type !== 'streaming-credentials-provider') return provider;
  const open = new Set<Subscription>();
  const dispose = (subscription: Subscription): void => {
    if (open.delete(subscription)) subscription.dispose();
  };
  ended.addEventListener('abort', () => open.forEach(dispose));
  return {
    type: provider.type,
    onReAuthenticationError: (error) => provider.onReAuthenticationError(error),
    async subscribe(listener) {
      const [credentials, subscription] = await provider.subscribe(listener);
      open.add(subscription);
      if (ended.aborted) dispose(subscription);
      return [credentials, { dispose: () => dispose(subscription) }];
    },
  };
}
