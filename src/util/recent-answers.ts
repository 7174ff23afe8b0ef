import type { Clock } from './clock.js';

/** Keeps each answer, or failure, for a moment, so that many who ask the same at once cost one look-up. */
export class RecentAnswers<Answer> {
  /** Oldest first. */
  private readonly kept = new Map<string, { at: number; answer: Promise<Answer> }>();

  constructor(
    private readonly clock: Pick<Clock, 'monotonic'>,
    private readonly seconds: number,
  ) {}

  get(key: string, lookUp: () => Promise<Answer>): Promise<Answer> {
    const now = this.clock.monotonic();
    const known = this.kept.get(key);
    if (known && now - known.at < this.seconds) return known.answer;
    for (const [other, { at }] of this.kept) {
      if (now - at < this.seconds) break;
      this.kept.delete(other);
    }
    const answer = lookUp();
    this.kept.set(key, { at: now, answer });
    return answer;
  }

  clear(): void {
    this.kept.clear();
  }
}
