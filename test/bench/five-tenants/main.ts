/** `npm run five-tenants`: builds the trace of docs/experiments.md from its public sources. */
import { runCommand } from '../../../src/cli/command-line.js';
import { fiveTenantsCommand } from './command.js';

await runCommand(fiveTenantsCommand);
