export { atOnce } from '../../util/slices.js';

/** Work that yields wherever other work may have a turn. */
export type Steps<Result = void> = Generator<void, Result, void>;

/** Runs steps to their end, with other work between them. */
export type StepRunner = <Result>(steps: Steps<Result>) => Promise<Result>;

/** About 2,000 lines: a millisecond's work where their series are known, and twenty where none is. */
export const PIECE_BYTES = 128 * 1024;
export const PIECE_ITEMS = 2000;
