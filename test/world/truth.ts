/** The faults under which an agent's samples are not evenly spread over a window. */
const UNEVEN = ['silence', 'lag', 'skip', 'agent_clock', 'server_clock', 'query_fails', 'query_partial', 'hang'];

export function loadAt(changes, time: number) {
  let load = 0;
  for (const { at, to, over } of changes) {
    if (at > time) break;
    load = time >= at + over ? to : load + ((to - load) * (time - at)) / over;
  }
  return load;
}

/** What was so in each second of a world. Nothing here comes from Tidemark. */
export class Truth {
  readonly seconds = [];
  /** What the queue's agent, or a query, would find now. */
  nodeValue = 0;
  busyMachine;
  private query = { at: 0, gaveValue: true, failed: false };

  constructor(private readonly world) {}

  noteQuery({ body }) {
    const failed = this.world.fault('query_fails') || this.world.fault('query_partial') || !body;
    this.query = { at: this.world.time.now, failed: Boolean(failed) };
  }

  /** Returns what each serving machine has to report. */
  record(load: number) {
    const { world } = this;
    const { fleet, agents, scenario, work } = world;
    const { metric, cap, interval, ofNode, queried, silentWhenIdle } = scenario.signal;
    const { now } = world.time;
    const serving = fleet.serving.length;
    const each = Math.min(cap, load / Math.max(1, serving));
    const depth = scenario.jobTime ? work.waiting.length : load;
    this.nodeValue = metric === 'queue' ? depth : serving > 0 ? each : Number.NaN;
    // A job stays with the machine that took it.
    const job = world.fault('busy');
    this.busyMachine = job && fleet.serving.includes(job.machine) ? job.machine : undefined;

    let age = queried ? now - this.query.at : 0;
    let silent = 0;
    let miscounted = 0;
    let unheard = 0;
    const senders = ofNode ? (queried ? [] : [agents.ofNode]) : fleet.serving;
    for (const { agent } of senders) {
      const idle = silentWhenIdle && load === 0;
      if (idle && !world.fault('silence', agent.machine)) agent.newest = now;
      age = Math.max(age, now - agent.newest);
      if (now - agent.deliveredAt > interval) silent++;
      else if (!ofNode && agent.heardAt === -Infinity) unheard++;
      if (now <= agent.miscountsUntil) miscounted++;
    }
    const ghost = this.hasGhost();
    this.seconds.push({
      load,
      /** The metric, for one instance or for the node. */
      value: metric === 'queue' ? depth : each,
      /** Jobs, on the machines that are in the count. */
      active: work.active - fleet.draining.length,
      serving,
      count: fleet.count,
      hung: fleet.machines.reduce((sum, { up }) => sum + Number(up), 0) - serving,
      busy: this.busyMachine !== undefined,
      /** Of the newest sample of the sender that is furthest behind. */
      age,
      /** Shares of the senders. */
      silent: silent / Math.max(1, senders.length),
      unheard: unheard / Math.max(1, senders.length),
      miscounted: miscounted / Math.max(1, senders.length),
      unlisted: world.fault('pods_forbidden') || world.fault('status_fails'),
      failed: queried && this.query.failed,
      uneven:
        !world.server ||
        (ofNode && world.fault('strangers') !== undefined) ||
        world.active.some(({ kind }) => UNEVEN.includes(kind)),
      lag: world.active.reduce((most, { kind, by }) => (kind === 'lag' ? Math.max(most, by) : most), 0),
      /** Whether something that is not the fleet sends samples which cannot be told from the fleet's. */
      impostor: ofNode ? world.fault('strangers')?.count === 1 : ghost,
      ghost,
    });
    return each;
  }

  /** Whether a removed machine still reports, where no list tells it from the others. */
  private hasGhost() {
    const { scenario, agents } = this.world;
    if (scenario.driver === 'instances' || scenario.outlive === 0) return false;
    const unlisted = !scenario.listed || this.world.fault('pods_forbidden');
    return Boolean(unlisted) && agents.all.some(({ machine }) => machine.goneAt !== undefined);
  }

  /** The seconds from `from` to `to`, as far as there have been any. */
  between(from: number, to: number) {
    const last = Math.max(0, Math.min(this.seconds.length - 1, Math.floor(to)));
    return this.seconds.slice(Math.min(last, Math.max(0, Math.floor(from))), last + 1);
  }

  at(time: number) {
    return this.between(time, time)[0];
  }
}
