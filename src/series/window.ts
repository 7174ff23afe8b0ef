import type { NoValueCause, Reading } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { justBefore } from '../util/time.js';
import { SHORTEST_STALE_LIMIT } from './arrivals.js';
import { countedSeconds, type Reducer, reducerFor } from './reducers.js';
import type { Series } from './series.js';

type WindowRule = Pick<Rule, 'window' | 'staleAfter' | 'statistic'>;

export const NO_VALUE: Record<NoValueCause, Reading> = {
  no_samples: { kind: 'none', cause: 'no_samples' },
  filling: { kind: 'none', cause: 'filling' },
  gap: { kind: 'none', cause: 'gap' },
  stale: { kind: 'none', cause: 'stale' },
  overflow: { kind: 'none', cause: 'overflow' },
};

/** One rule's moving window over one series. It ends at the newest sample, not at the clock. */
export class Window {
  private reducer: Reducer | undefined;
  private layout = -1;
  private length = 0;
  /** How many samples it last held. */
  private terms = 0;
  private editCount = 0;
  private reading = NO_VALUE.no_samples;

  constructor(
    private readonly series: Series,
    readonly rule: WindowRule,
  ) {}

  staleLimit(): number {
    return this.rule.staleAfter ?? this.series.staleLimit(this.rule.window);
  }

  isFresh(now: number): boolean {
    if (this.series.endedAt !== undefined) return false;
    const silence = now - this.series.lastArrival;
    return silence <= (this.rule.staleAfter ?? SHORTEST_STALE_LIMIT) || silence <= this.staleLimit();
  }

  /** Until when silence neither makes it stale nor outlasts the window. */
  steadyUntil(now: number): number {
    const heard = this.series.lastArrival;
    return Math.min(justBefore(heard + this.staleLimit(), now), justBefore(heard + this.rule.window, now));
  }

  read(now: number): Reading {
    const { series } = this;
    if (series.length === 0) return NO_VALUE.no_samples;
    if (!this.isFresh(now)) return NO_VALUE.stale;
    // The samples of a clock that was set back fall between the old ones, where a counter would seem to race.
    if (series.lagging && this.isRate() && this.layout >= 0) return this.reading;
    series.mergeLate();
    const editCount = series.late?.editCount ?? 0;
    if (series.layout === this.layout && series.length === this.length && editCount === this.editCount)
      return this.reading;
    const edits =
      series.layout === this.layout ? (series.late ? series.late.editsAfter(this.editCount) : []) : undefined;
    if (edits) for (const edit of edits) this.reducer?.amend(edit);
    else this.reducer?.reset();
    this.layout = series.layout;
    this.length = series.length;
    this.editCount = editCount;
    this.reading = this.reduce();
    return this.reading;
  }

  /** How far back a lone sample may find a second. That is for a slow agent, and not across a quick one's silence. */
  private reach(): number {
    const { staleAfter, window } = this.rule;
    if (staleAfter !== undefined) return staleAfter;
    return Math.min(this.staleLimit(), Math.max(window, 3 * this.series.medianGap()));
  }

  private isRate(): boolean {
    const { kind } = this.rule.statistic.time;
    return kind === 'throughput' || kind === 'cpuPercentage';
  }

  private reduce(): Reading {
    const { series, length } = this;
    const { window } = this.rule;
    const newest = series.timeAt(length - 1);
    if (this.rule.statistic.time.kind === 'latest')
      return { kind: 'value', value: series.valueAt(length - 1), time: newest };

    let from = series.indexAt(newest - window, length - this.terms);
    this.terms = length - from;
    if (from === 0 && series.firstTime > newest - window) return NO_VALUE.filling;
    if (from === length - 1 && from > 0 && newest - series.timeAt(from - 1) <= this.reach()) from--;
    if (series.timeAt(from) > newest - window / 2) return NO_VALUE.gap;
    if (series.breaks.length > 0 && this.isRate() && countedSeconds(series, from, length) < window / 2)
      return NO_VALUE.gap;

    const reducer = this.reducer ?? reducerFor(this.rule.statistic.time);
    // What a reducer remembers is not worth its memory for a few samples.
    this.reducer = length - from > reducer.few ? reducer : undefined;
    const value = reducer.reduce(series, from, length);
    return Number.isFinite(value) ? { kind: 'value', value } : NO_VALUE.overflow;
  }
}
