import { noise } from './random.js';

const NEVER = Number.NEGATIVE_INFINITY;
/** Tidemark refuses a sample that is further ahead of its own clock. */
const CLOCK_LEAD = 60;
/** The share of the requests that each of an instance's two counters counts. */
const SHARES = [0.75, 0.25];
const HIDDEN_TOTAL = 500_000;

const attribute = (key: string, stringValue: string) => ({ key, value: { stringValue } });

/** All that sends samples: an agent on each machine, one for the queue, and strangers. */
export class Agents {
  all = [];
  /** The sender of a node-level metric, where that is pushed. */
  readonly ofNode;
  private readonly extras: string[];

  constructor(private readonly world) {
    const { signal, policies } = world.scenario;
    this.extras = [
      ...(policies.some(({ guarded }) => guarded) ? ['busy'] : []),
      ...(policies.some(({ type }) => type === 'heal') ? ['up'] : []),
      ...(world.scenario.scaleIn ? ['jobs'] : []),
    ];
    if (signal.ofNode && !signal.queried) this.ofNode = this.start({ name: 'broker', number: 0 });
  }

  start(machine) {
    const { scenario, time } = this.world;
    const { seed, signal, skew } = scenario;
    // Two senders under one name cannot be told apart, so an agent does not outlive its name.
    this.all = this.all.filter((agent) => agent.machine.name !== machine.name);
    const startedAt = scenario.epoch + time.now;
    machine.agent = {
      machine,
      phase: Math.floor(noise(seed, 1, machine.number) * signal.interval),
      skew: Math.round((noise(seed, 2, machine.number) * 2 - 1) * skew),
      counters: SHARES.map(() => ({ total: 0, sent: 0, startedAt, sentAt: startedAt })),
      /** True times: of its last delivery, of the last that was not refused, and of its newest delivered sample. */
      deliveredAt: time.now,
      heardAt: NEVER,
      newest: time.now,
    };
    this.all.push(machine.agent);
    return machine;
  }

  restartCounters(fault) {
    for (const agent of this.all) {
      if (!this.world.strikes(fault, agent.machine)) continue;
      const startedAt = this.world.scenario.epoch + this.world.time.now;
      for (const [index, counter] of agent.counters.entries())
        if (fault.series === 'both' || fault.series === index) Object.assign(counter, { total: 0, sent: 0, startedAt });
    }
  }

  /** Moves on by a second, in which each serving machine has had `each` to do. */
  step(second: number, each: number) {
    const { world } = this;
    const { signal, outlive } = world.scenario;
    if (this.all.some(({ machine }) => second > machine.goneAt + outlive))
      this.all = this.all.filter(({ machine }) => !(second > machine.goneAt + outlive));
    for (const agent of this.all) {
      const { machine } = agent;
      const serves = world.fleet.serving.includes(machine);
      if (serves && signal.metric === 'requests')
        for (const [index, counter] of agent.counters.entries()) counter.total += each * SHARES[index];
      const runs =
        serves || machine.draining || machine === this.ofNode || (outlive > 0 && machine.goneAt !== undefined);
      if (runs && second % signal.interval === agent.phase) this.report(agent, second, serves ? each : 0);
    }
    const strangers = second % signal.interval === 3 && world.fault('strangers');
    for (let index = 0; index < strangers?.count; index++) {
      const value = signal.metric === 'requests' ? strangers.value * second : strangers.value;
      world.server?.pushLines(`${signal.metric},deployment=shop,node=web,host=db-${index} value=${value}\n`);
    }
  }

  private report(agent, second: number, each: number) {
    const { world } = this;
    const { machine } = agent;
    const { seed, signal, epoch } = world.scenario;
    const takenAt = world.time.now;
    const offset = agent.skew + (world.fault('agent_clock', machine)?.by ?? 0);
    const stamp = epoch + takenAt + offset;
    const counted = agent.counters.reduce((sum, { total, sent }) => sum + total - sent, 0);
    const otlp = signal.via.startsWith('otlp') ? this.otlp(agent, stamp) : undefined;
    const lines = this.lines(machine, each, stamp);
    const skipped = noise(seed, machine.number + 10, second) < world.fault('skip', machine)?.share;
    if (skipped || world.fault('silence', machine) || !(lines || otlp)) return;
    const deliver = () => {
      if (!world.server) return;
      agent.deliveredAt = world.time.now;
      if (stamp <= world.wallClock() + CLOCK_LEAD) agent.heardAt = world.time.now;
      const overtaken = takenAt < agent.newest;
      agent.newest = Math.max(agent.newest, takenAt);
      if (lines) world.server.pushLines(lines);
      const receipt = otlp && world.server.pushOtlp(otlp);
      if (overtaken && signal.via === 'otlp-delta') world.attempt(this.checkCounted(machine, stamp, counted, receipt));
    };
    const lag = world.fault('lag', machine)?.by;
    if (lag) world.time.after(lag, deliver);
    else deliver();
    const again = world.fault('repeat', machine)?.after;
    if (again) world.time.after(again, deliver);
  }

  /** A delta that later ones have overtaken raises its instance's total at its own time, or its sender is told why not. */
  private async checkCounted(machine, stamp: number, counted: number, pushing) {
    const { world } = this;
    const { rejected, unmatched } = await pushing;
    // These move the times of the totals, or begin the totals afresh.
    if (world.scenario.faults.some(({ kind }) => /clock|^restart/.test(kind))) return;
    const rise = world.history.riseAt(machine.name, 'requests', stamp);
    if (rise === undefined) return;
    const holds = rejected + unmatched > 0 || rise >= counted * 0.999;
    world.check(
      'late_deltas',
      holds,
      () => `a late delta of ${counted} from ${machine.name} is neither counted nor refused`,
    );
  }

  private lines(machine, each: number, stamp: number) {
    const { world } = this;
    const { metric, via, tag, ofNode, silentWhenIdle } = world.scenario.signal;
    const isNode = machine === this.ofNode;
    const sender = isNode && tag !== 'host' ? '' : `,${tag}=${machine.name}`;
    const line = (name: string, fields: string | number) =>
      `${name},deployment=shop,node=web${sender} value=${fields} ${Math.round(stamp * 1000)}\n`;
    let text = '';
    let value = isNode ? world.truth.nodeValue : each;
    if (metric === 'requests') value = machine.agent.counters.reduce((sum, { total }) => sum + total, 0);
    if (via === 'lines' && isNode === ofNode && !(silentWhenIdle && value === 0)) {
      // A log message that holds what looks like a later sample.
      const inside = () => line(metric, 1).replace(/\d+\n/, `${Math.round(stamp * 1000) + 1}\n`);
      text = line(metric, world.fault('quoted_newline', machine) ? `${value},log="got:\n${inside()}done"` : value);
    }
    if (isNode && world.scenario.jobTime) {
      const { waiting, active, added } = world.work;
      const oldest = waiting.length > 0 ? world.time.now - waiting[0] : 0;
      for (const [figure, count] of Object.entries({ active, added, oldest }))
        text += line(`${metric}.${figure}`, count);
    }
    const job = machine === world.truth.busyMachine && world.fault('busy');
    // It reports its job for a minute, and then not for a while.
    const mute = job?.muteFor > 0 && (world.time.now - job.at) % (60 + job.muteFor) > 60;
    for (const name of isNode ? [] : this.extras)
      if (name === 'jobs') text += line(name, machine.job ? 1 : 0);
      else if (name === 'up' || !mute) text += line(name, name === 'up' || job ? 1 : 0);
    return text;
  }

  private otlp({ machine, counters }, stamp: number) {
    const { signal, faults, epoch } = this.world.scenario;
    const delta = signal.via === 'otlp-delta';
    const offset = stamp - epoch - this.world.time.now;
    const nanoseconds = (time: number) => `${Math.round(time * 1000)}000000`;
    const point = (code: number, asDouble: number, since: number) => ({
      attributes: [attribute('code', String(code))],
      ...(signal.startTimes && { startTimeUnixNano: nanoseconds(since + offset) }),
      timeUnixNano: nanoseconds(stamp),
      asDouble,
    });
    const dataPoints = counters.map((counter, index) => {
      const { total, sent, startedAt, sentAt } = counter;
      Object.assign(counter, { sent: total, sentAt: stamp - offset });
      return delta ? point(200 + index, total - sent, sentAt) : point(200 + index, total, startedAt);
    });
    // A series that has long been counting, and is exported only from now on.
    if (faults.some(({ kind }) => kind === 'hidden_counter') && !this.world.fault('hidden_counter'))
      dataPoints.push(point(500, HIDDEN_TOTAL, epoch - 86_400));
    const attributes = [
      attribute('service.namespace', 'shop'),
      attribute('service.name', 'web'),
      attribute(signal.tag === 'host' ? 'host.name' : 'service.instance.id', machine.name),
    ];
    const metrics = [
      { name: 'requests', sum: { aggregationTemporality: delta ? 1 : 2, isMonotonic: true, dataPoints } },
    ];
    return { resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] };
  }
}
