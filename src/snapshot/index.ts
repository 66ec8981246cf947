export { restore } from './restore.js';
export { save } from './save.js';
export type * from './types.js';
