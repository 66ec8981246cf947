import type { Table } from '../../../examples/replay/format.js';
import type { Source } from '../../../examples/replay/source.js';

export interface Setting {
  source: Source;
  /** The file behind `source`, unless it is generated. */
  path?: string;
  capacity: number;
}

export type Experiment = (setting: Setting) => Promise<Table[]>;
