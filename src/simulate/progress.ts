/** Hears how far a stage of a long run has come. `noun` says what it counts, and tells one stage from the next. */
export type OnProgress = (noun: string, done: number, total: number) => void;
