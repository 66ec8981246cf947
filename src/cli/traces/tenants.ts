/** The rules by which `--tenant` takes a tenant from a key. */

export type TenantRule = (key: string) => string;

/** The tenant of every key in a trace that names no tenants. */
export const ONLY_TENANT = 'default';
const NO_PREFIX = '(no prefix)';
const FIRST_SEGMENT = /^(?:\w+:\/\/[^/]*)?\/*([^/?#\n]*)(\/?)/;

export function toTenantRule(text: string): TenantRule | undefined {
  if (text === 'none') return () => ONLY_TENANT;
  if (text === 'path') return byPath;
  const match = /^prefix(?:=(.+))?$/.exec(text);
  return match === null ? undefined : byPrefix(match[1] ?? ':');
}

function byPrefix(separator: string): TenantRule {
  return (key) => {
    const end = key.indexOf(separator);
    return end > 0 ? key.slice(0, end) : NO_PREFIX;
  };
}

/** Files at the top, such as `/robots.txt`, share a tenant. */
function byPath(key: string): string {
  const [, segment, slash] = FIRST_SEGMENT.exec(key)!;
  return segment === '' || (slash === '' && segment.includes('.')) ? '/' : segment;
}
