import { type Bounds, HPA_PERIOD, hpaBehavior } from '../baselines.js';
import { propose } from '../hpa.js';
import type { OnProgress } from '../progress.js';
import type { JobScores, Scaler } from './run.js';

const POLLING_INTERVAL = 30;
const COOLDOWN_PERIOD = 300;

/**
 * KEDA with its defaults. Its operator moves between 0 and 1 by whether there is any job, and the HPA does the rest.
 * @param target The jobs, waiting or active, for each worker.
 */
export function keda({ initial, min, max }: Bounds, target: number): Scaler {
  const least = Math.min(max, Math.max(1, min));
  const behave = hpaBehavior({ initial, min: least, max });
  let [nextPoll, nextSync, lastActive] = [0, 0, Number.NEGATIVE_INFINITY];
  return (now, pool) => {
    const { count } = pool;
    if (now < nextPoll && now < nextSync) return count;
    const { waiting, active } = pool.counts();
    const value = waiting + active;
    let next = count;
    if (now >= nextSync) {
      nextSync += HPA_PERIOD;
      // The HPA leaves a workload at zero alone. At the start no job has had the time to come.
      if (count > 0 && now > 0)
        next = behave(count, propose(count, { kind: 'totalPerPod', target, value }) as number, now);
    }
    if (now >= nextPoll) {
      nextPoll += POLLING_INTERVAL;
      if (value > 0 || now === 0) lastActive = now;
      if (value > 0 && count === 0) next = least;
      else if (min === 0 && now - lastActive > COOLDOWN_PERIOD) next = 0;
    }
    return next;
  };
}

export type KedaRun = JobScores & { target: number };

export interface KedaMatch {
  worker_hours: number;
  /** The run that stands for it in tables: the cheapest whose wait is no longer, or else the quickest. */
  run: KedaRun;
  /** `quickest` where no target waits so little, and `cheapest` where no cheaper one waits longer. */
  basis: 'interpolated' | 'quickest' | 'cheapest';
}

/** The powers of two from 1/16 to 1024, and then five halvings of the gap that matters. */
const FIRST_TARGETS = Array.from({ length: 15 }, (_, index) => 2 ** (index - 4));
const HALVINGS = 5;

function cheapest(runs: KedaRun[]): KedaRun | undefined {
  return runs.toSorted((a, b) => a.worker_hours - b.worker_hours)[0];
}

/** What KEDA would cost at this 95th percentile of the wait, with its target picked in hindsight. */
export function kedaAt(
  p95: number,
  scoreOf: (target: number) => JobScores,
  concurrency = 1,
  onProgress?: OnProgress,
): KedaMatch & { sweep: KedaRun[] } {
  let done = 0;
  const runAt = (target: number): KedaRun => {
    const scores = scoreOf(target);
    onProgress?.('runs of KEDA', ++done, FIRST_TARGETS.length + HALVINGS);
    return { target, ...scores };
  };
  const sweep = FIRST_TARGETS.map((target) => runAt(target * concurrency));
  const best = (): KedaRun | undefined => cheapest(sweep.filter(({ wait }) => wait.p95 <= p95));
  const after = (run: KedaRun | undefined): KedaRun | undefined => run && sweep[sweep.indexOf(run) + 1];
  for (let halving = 0; halving < HALVINGS; halving++) {
    const [below, above] = [best(), after(best())];
    if (below && above) sweep.splice(sweep.indexOf(above), 0, runAt(Math.sqrt(below.target * above.target)));
  }
  const [run, next] = [best(), after(best())];
  if (!run) {
    const least = Math.min(...sweep.map(({ wait }) => wait.p95));
    const quickest = cheapest(sweep.filter(({ wait }) => wait.p95 === least)) as KedaRun;
    return { worker_hours: quickest.worker_hours, run: quickest, basis: 'quickest', sweep };
  }
  if (!next || next.worker_hours >= run.worker_hours)
    return { worker_hours: run.worker_hours, run, basis: 'cheapest', sweep };
  const weight = (p95 - run.wait.p95) / (next.wait.p95 - run.wait.p95);
  return {
    worker_hours: run.worker_hours + weight * (next.worker_hours - run.worker_hours),
    run,
    basis: 'interpolated',
    sweep,
  };
}
