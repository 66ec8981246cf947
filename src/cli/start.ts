/** `npm start`: replays a trace through lru-cache and Memshare. See docs/replay.md. */
import { runCommand } from './command-line.js';
import { replayCommand } from './command.js';

await runCommand(replayCommand);
