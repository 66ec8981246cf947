/** Takes off what Docker, Kubernetes and syslog put around each line that a server prints. */
import { stripVTControlCharacters } from 'node:util';
import { objectIn } from '../json.js';
import { MAX_LINE_LENGTH } from '../lines.js';

const PREFIXES = [
  // docker compose logs, and kubectl logs --prefix
  /(?:(?<source>[\w.@-]+ +\||\[pod\/\S+\]) +)?/,
  // --timestamps, and the files in /var/log/pods
  /(?:(?<time>\d{4}-\d\d-\d\dT\S+) +(?:std(?:out|err) [FP] )?)?/,
  // syslog and journalctl
  /(?:(?:(?:<\d+>)?\w{3} +\d+ [\d:]{8} )?[\w.-]+ [\w.()-]+(?:\[\d+\])?: )?/,
];
const PREFIX = new RegExp(`^${PREFIXES.map(({ source }) => source).join('')}`);

export interface Unwrapped {
  text: string;
  /** When the line was printed, and by which container. */
  time?: string;
  source?: string;
}

export function unwrap(raw: string): Unwrapped {
  const line = raw.replace(/^\0+/, '');
  // Docker's json-file driver.
  const { log, time } = (line.includes('"log"') && objectIn(line)) || {};
  if (typeof log === 'string') {
    return { text: log.trim(), time: typeof time === 'string' ? time : undefined };
  }
  const plain =
    line.length <= MAX_LINE_LENGTH && line.includes('\x1b') ? stripVTControlCharacters(line) : line;
  const match = PREFIX.exec(plain)!;
  return { ...match.groups, text: plain.slice(match[0].length) };
}
