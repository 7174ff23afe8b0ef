import { pacer } from '../util/turns.js';

interface Update<Subject> {
  subject: Subject;
  steps: Iterator<unknown>;
}

/** Work in steps, at most one piece for each key. It begins at once, and what is long goes on in later turns. */
export class Updates<Subject> {
  private readonly pending = new Map<string, Update<Subject>>();
  private draining: Promise<void> | undefined;

  subjectOf(key: string): Subject | undefined {
    return this.pending.get(key)?.subject;
  }

  /** Abandons what was under way for that key. */
  set(key: string, update: Update<Subject> | undefined): void {
    if (update) this.pending.set(key, update);
    else this.pending.delete(key);
  }

  /** Resolves once nothing is left. */
  run(): Promise<void> {
    if (this.draining) return this.draining;
    const pace = pacer();
    const drain = (): Promise<void> | undefined => {
      for (const [key, { steps }] of this.pending) {
        while (!steps.next().done) {
          const pause = pace();
          if (pause) return pause.then(drain);
        }
        this.pending.delete(key);
      }
      this.draining = undefined;
      return undefined;
    };
    this.draining = drain();
    return this.draining ?? Promise.resolve();
  }
}
