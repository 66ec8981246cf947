import { FORMATS } from './formats/index.js';
import { DEFAULT_TOP_TENANTS } from './replay/replay.js';
import { RANKINGS } from './replay/set-ups.js';
import { DEFAULT_SIZE } from './traces/missing-fields.js';

export const helpFor = (command: string): string => `Usage: ${command} [TRACE] [flags]

Replays a trace through lru-cache and through each of Memshare's sharing policies, all in the same
memory. It says which side did better, and prints each tenant's hit rate and memory. With no trace,
it makes up a day of traffic.

TRACE is a file, or - for standard input. It may be packed with gzip or zstd. It can be an access
log (nginx, Apache, Caddy, Traefik, pino, Squid, HAProxy, AWS load balancers, CloudFront or IIS), a
table (CSV, aligned columns or JSON Lines), one key on each line, the output of Redis MONITOR, or one
of the cache traces of Twitter or of Meta. A table needs a key, and may have the rest:
  key       any text
  time      seconds, milliseconds since 1970, or an ISO 8601 time
  tenant    any text
  size      the bytes of the value
  op        get (the default; a miss is followed by a set), set or delete
  ttl       the lifetime in seconds; 0, -1 or empty for none
  status    an HTTP status; the table is then read as an access log

Reading the trace:
  --format NAME         ${Object.keys(FORMATS).join(', ')}
                        (default: told from the content)
  --columns LIST        the columns with other names, such as key=lbn,size=bytes;
                        or their numbers, if there is no header: key=2,size=4
  --dates dmy|mdy       whether 01/02/2025 has the day or the month first, if no date shows it
  --tenant prefix       take the tenant from the key, up to its first colon
  --tenant prefix=TEXT  the same, up to another separator
  --tenant path         take it from the first part of the key's path: /shop/cart is in shop
  --tenant none         put all keys in one tenant
  --size SIZE           the size of a value for which the trace gives none (default: ${DEFAULT_SIZE})
  --encoding NAME       for a trace in neither UTF-8 nor UTF-16, such as windows-1252

The caches:
  --capacity SIZES      the memory that each set-up gets (default: 16MiB);
                        or several to compare: 8MiB,16MiB,32MiB
  --ranking NAME        Memshare's ranking: ${Object.keys(RANKINGS).join(', ')}
                        (default: lru, but adaptive ranks entries itself)
  --reserved PERCENT    how much credits and adaptive reserve, in equal parts (default: 0)
  --idle-time SECONDS   when the idle tax counts an entry as idle (default: 3600)

The output:
  --top COUNT           how many of the busiest tenants are listed (default: ${DEFAULT_TOP_TENANTS})
  --report FILE.html    also write the tables, and charts, as one page; needs echarts
  -h, --help            show this text`;
