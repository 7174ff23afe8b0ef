import { DOUBT, IN_FLIGHT } from './model.js';

const CHOKES_ABOVE = 95;

/** Its start was given up, or it has failed to stop and sent nothing since. Nothing says that it serves. */
export const isLeftover = ({ givenUp, refusedAt, agent }) =>
  givenUp || (refusedAt !== undefined && !(agent?.heardAt > refusedAt));

/** The machines that truly exist. Those that serve share the load evenly. */
export class Fleet {
  /** The oldest first. */
  machines = [];
  serving = [];
  /** Those that have been told to stop, and finish their jobs. They are out of the count. */
  draining = [];
  /** By name, the machines that were taken away by an operation which said that it had failed. */
  readonly phantoms = new Map();
  /** What a count driver's target has been told to have. */
  private desired = 0;
  private made = 0;
  private nextReplacement = 0;

  constructor(private readonly world) {}

  /** What has been ordered, whether or not it has come. */
  get count() {
    return this.world.scenario.driver === 'instances' ? this.machines.length : this.desired;
  }

  get leftovers() {
    return this.machines.filter(isLeftover).length;
  }

  /** Those that another execution was still trying to stop as this one began. */
  refusingBeside({ id, at }) {
    const wasTrying = ({ lastTry }) =>
      lastTry && lastTry.by !== id && at < Math.max(lastTry.at, this.world.unreadAt) + IN_FLIGHT;
    return this.machines.filter(wasTrying).length;
  }

  /** Those that are gone, though their stop failed and their agents have reported since, and lately. */
  get heardPhantoms() {
    const { time, unreadAt } = this.world;
    // A server counts the silence from its start.
    const isRecent = (heardAt: number) => time.now < Math.max(heardAt, unreadAt) + DOUBT + IN_FLIGHT;
    return [...this.phantoms.values()].filter(({ agent, goneAt }) => agent.heardAt > goneAt && isRecent(agent.heardAt))
      .length;
  }

  add(name?: string) {
    const { time, scenario } = this.world;
    const number = ++this.made;
    const upAt = time.now + scenario.boot + (this.world.fault('slow_boot')?.by ?? 0);
    const machine = { name: name ?? `web-${number}`, number, orderedAt: time.now, upAt, up: false, ready: false };
    this.machines.push(machine);
    return machine;
  }

  remove(machine) {
    this.drain(machine);
    this.draining = this.draining.filter((other) => other !== machine);
    Object.assign(machine, { draining: false, goneAt: this.world.time.now, lostJob: machine.job });
    if (machine.job) this.world.work.lose(machine);
    machine.onGone?.();
  }

  drain(machine) {
    if (machine.draining) return;
    machine.draining = true;
    this.draining.push(machine);
    this.machines = this.machines.filter((other) => other !== machine);
    this.serving = this.serving.filter((other) => other !== machine);
  }

  /** Unless it is told which, it removes first what is not ready and then the newest, as a ReplicaSet does. */
  resize(count: number, { remove = [], keep = [] } = {}) {
    this.desired = count;
    const rank = ({ name, up, ready }) => (keep.includes(name) ? 4 : !up ? 0 : remove.includes(name) ? 1 : 2 + ready);
    const surplus = this.machines.toSorted((a, b) => rank(a) - rank(b) || b.number - a.number);
    for (const machine of surplus.slice(0, Math.max(0, surplus.length - count))) this.remove(machine);
    this.fill();
  }

  /** Replaces every machine, all at once or one at a time. Each goes when its successor is up. */
  rollOut(every: number) {
    for (const machine of this.machines) machine.outdated = { every };
  }

  /** Moves on by a second. */
  step(load: number) {
    const { world } = this;
    const { now } = world.time;
    this.fill();
    for (const machine of this.machines) {
      if (machine.outdated && !machine.successor && now >= this.nextReplacement) {
        machine.successor = { at: now + world.scenario.boot };
        this.nextReplacement = now + machine.outdated.every;
      }
      if (now >= machine.successor?.at) {
        this.remove(machine);
        this.arrive(Object.assign(this.add(), { upAt: now }));
      } else if (
        !machine.up &&
        !machine.unstarted &&
        now >= machine.upAt &&
        !(world.fault('no_delivery')?.at <= machine.orderedAt)
      ) {
        this.arrive(machine);
      }
    }
    this.serving = this.machines.filter((machine) => machine.up && !world.fault('hang', machine));
    const choked = world.scenario.choking && load / this.serving.length > CHOKES_ABOVE;
    // A new pod passes its first checks, before the load has found it.
    for (const machine of this.machines)
      machine.ready = this.serving.includes(machine) && !(choked && now > machine.upAt + 30);
  }

  private arrive(machine) {
    Object.assign(machine, { up: true, upAt: this.world.time.now });
    this.world.agents.start(machine);
    machine.onUp?.();
  }

  private fill() {
    const most = Math.min(this.desired, this.world.fault('quota')?.most ?? this.desired);
    while (this.machines.length < most) this.add();
  }
}
