import { LAST_FAULT } from './faults.js';
import { offeredBy } from './model.js';
import { noise } from './random.js';

const LENGTHS = [10, 40, 150];
/** An idle machine takes a job about once in this many seconds. */
const IDLE_FOR = 60;

/** The jobs that keep machines busy, one each: those of a queue that the load fills, or else ones that come by chance. */
export class Work {
  /** When each job that waits came. */
  readonly waiting: number[] = [];
  added = 0;
  active = 0;
  private due = 0;

  constructor(private readonly world) {}

  /** Moves on by a second. */
  step(second: number, load: number) {
    const { fleet, scenario } = this.world;
    const { jobTime, seed } = scenario;
    if (jobTime) this.due += offeredBy(load) / jobTime;
    for (; this.due >= 1; this.due--, this.added++) this.waiting.push(second);
    this.active = 0;
    for (const machine of [...fleet.machines, ...fleet.draining]) {
      const serves = fleet.serving.includes(machine) && !machine.givenUp;
      if (machine.job && !serves && !machine.draining) this.lose(machine);
      if (second >= machine.job?.until) Object.assign(machine, { job: undefined, idleSince: second });
      if (machine.draining && !machine.job) fleet.remove(machine);
      if (serves && !machine.job) {
        const luck = noise(seed, machine.number + 100_000, second) * IDLE_FOR;
        const byChance = luck < 1 && second < LAST_FAULT - LENGTHS.at(-1) && LENGTHS[Math.floor(luck * LENGTHS.length)];
        const length = jobTime ? this.waiting.shift() !== undefined && jobTime : byChance;
        if (length) machine.job = { since: second, until: second + length };
      }
      if (machine.job) this.active++;
    }
  }

  /** A queue gives the job of a worker that has gone to another. */
  lose(machine) {
    if (this.world.scenario.jobTime) this.waiting.unshift(machine.job.since);
    machine.job = undefined;
  }
}
