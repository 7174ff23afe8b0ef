import { Agents } from './agents.js';
import { Conditions } from './conditions.js';
import { LAST_FAULT } from './faults.js';
import { Fleet } from './fleet.js';
import { MemoryHistory } from './history.js';
import { Judge } from './judge.js';
import { outboundOf } from './network.js';
import { Operator } from './operator.js';
import { Process } from './process.js';
import { Promptness } from './promptness.js';
import { Removals } from './removals.js';
import { documentOf } from './scenario.js';
import { Settling } from './settling.js';
import { instanceDriver } from './targets.js';
import { startTidemark } from './tidemark.js';
import { Time } from './time.js';
import { loadAt, Truth } from './truth.js';
import { Work } from './work.js';

const HOUR = 3600;
/** The world moves between the engine's ticks. */
const PHASE = 0.4;
/** The faults that strike a machine, and never the queue's agent. */
const ON_MACHINES = ['hang', 'busy', 'protect', 'refuses_stop'];

/** One run of a scenario: a real server, and all that is around it. */
export class World {
  readonly time = new Time();
  readonly truth = new Truth(this);
  readonly fleet = new Fleet(this);
  readonly judge = new Judge(this);
  readonly promptness = new Promptness(this);
  readonly operator = new Operator(this);
  readonly work = new Work(this);
  readonly removals = new Removals(this);
  /** By id. */
  readonly executions = new Map();
  readonly agents;
  readonly history;
  /** The faults that are in force. */
  active = [];
  /** Undefined while it is down. */
  server;
  /** The target's resourceVersion. */
  version = 1;
  /** When the target last failed a request to change, and when someone last took matters further. */
  refusedAt = -Infinity;
  actedAt = -Infinity;
  /** When an execution was last given cause to fail. */
  failedAt = -Infinity;
  /** When the target's count last could not be read, or nobody was there to read it. */
  unreadAt = -Infinity;
  /** The most that the target may have, for all that a caller knows whose last writes failed. */
  doubt: number | undefined;
  readonly tally = {};
  readonly timeline = [];
  failure;

  private readonly settling;
  private readonly conditions;
  private readonly clockSteps = [{ at: 0, offset: 0, seen: true }];
  private offset = 0;
  private coming;
  private process: Process;
  /** The latest. */
  execution;
  /** The fleet as it was before what Tidemark has done at this moment. */
  private before;

  /** @param verbose Adds Tidemark's own account of each action and of the failure to the timeline. */
  constructor(
    readonly scenario,
    private readonly verbose = false,
  ) {
    this.coming = scenario.faults.map((fault) => ({ ...fault }));
    this.history = new MemoryHistory(
      scenario.signal.via === 'otlp-delta' || scenario.faults.some(({ kind }) => kind === 'restart'),
    );
    this.agents = new Agents(this);
    this.settling = new Settling(this);
    this.conditions = new Conditions(this);
  }

  async run() {
    this.startServer(documentOf(this.scenario));
    this.time.after(PHASE, () => this.step(0));
    await this.time.run(() => this.before && this.judgeMove());
    if (this.verbose && this.failure && this.server) this.note(`status: ${(await this.server.status()).summary}`);
    this.process.dead = true;
    return { failure: this.failure, tally: this.tally, timeline: this.timeline, settledIn: this.settling.took };
  }

  /** The server's, in epoch seconds. */
  wallClock() {
    return this.scenario.epoch + this.offset + this.time.now;
  }

  /** What the server's clock showed at a true time, in seconds from the start. */
  shownAt(time: number) {
    return time + this.clockSteps.findLast(({ at }) => at <= time).offset;
  }

  /** The fault of that kind that is in force, on that machine if one is given. */
  fault(kind: string, machine?) {
    for (const fault of this.active)
      if (fault.kind === kind && (!machine || this.strikes(fault, machine))) return fault;
    return undefined;
  }

  strikes(fault, machine) {
    return fault.who === 'all' || fault.machine === machine;
  }

  /** Whether the server's clock has stepped since `time` while no server ran to see it. */
  steppedUnseen(time: number) {
    return this.clockSteps.some(({ at, seen }) => at >= time && !seen);
  }

  /** Tidemark changes the fleet. All that an execution does at one moment is judged as one move. */
  act(change: () => void, executionId?: string) {
    const { count, machines } = this.fleet;
    const execution = this.executions.get(executionId) ?? this.execution;
    if (this.before && this.before.execution !== execution) this.judgeMove();
    this.before ??= { count, machines: [...machines], doubt: this.doubt, execution };
    change();
    this.actedAt = this.time.now;
    if (this.fleet.count !== count) this.version++;
  }

  noteRefusal(text: string) {
    this.refusedAt = this.time.now;
    this.failedAt = this.time.now;
    this.note(text);
  }

  note(text: string) {
    this.timeline.push([this.time.now, text]);
  }

  check(property: string, holds: boolean, describe?: () => string) {
    this.count(`checked ${property}`);
    if (holds || this.failure) return;
    this.failure = { property, message: describe() };
    this.note(`WRONG (${property}): ${this.failure.message}`);
    this.time.stop();
  }

  exempt(name: string) {
    this.count(`exempt ${name}`);
    this.note(`exempt: ${name}`);
  }

  /** For what lasts, and is looked at each second. */
  exemptOnce(name: string) {
    if (!this.tally[`exempt ${name}`]) this.exempt(name);
  }

  attempt(work: Promise<unknown>) {
    work.catch((error) => this.check('no_error', false, () => error.stack));
  }

  private count(key: string) {
    this.tally[key] = (this.tally[key] ?? 0) + 1;
  }

  private step(second: number) {
    for (const fault of this.active) if (second >= fault.at + fault.for) this.end(fault);
    for (const fault of this.coming) if (second >= (fault.racing ? LAST_FAULT : fault.at)) this.begin(fault);
    if (!this.server || this.fault('status_fails')) this.unreadAt = this.time.now;
    // An execution that cannot read the target fails, as one does that cannot write to it.
    if (this.fault('status_fails') && this.server?.isExecuting()) this.failedAt = this.time.now;
    const load = loadAt(this.scenario.load, second);
    this.fleet.step(load);
    if (this.scenario.jobs) this.work.step(second, load);
    this.agents.step(second, this.truth.record(load));
    if (this.truth.seconds.at(-2)?.serving !== this.fleet.serving.length)
      this.note(`${this.fleet.serving.length} serve`);
    this.promptness.step();
    this.conditions.step(second);
    this.settling.step();
    // A world that has not settled in its hour goes on until it has, or until its time is up.
    if (second < HOUR || !this.settling.isOver) return this.time.after(1, () => this.step(second + 1));
    this.check('settles', true);
    if (this.fault('quota')) this.check('settles_under_quota', true);
    this.time.stop();
  }

  private judgeMove() {
    const { before, fleet } = this;
    const { execution } = before;
    this.before = undefined;
    if (before.count === fleet.count) return;
    this.note(`${execution.workflow} by ${execution.by}: ${before.count} to ${fleet.count}`);
    const removed = before.machines.filter((machine) => !fleet.machines.includes(machine));
    this.judge.move({ from: before.count, to: fleet.count, removed, execution, doubt: before.doubt });
    if (execution.to < execution.start?.count && removed.some(({ draining }) => draining)) {
      execution.drains = true;
      this.race('drain');
    }
  }

  private begin(fault) {
    const { fleet, agents, time } = this;
    const { kind } = fault;
    this.coming = this.coming.filter((other) => other !== fault);
    const needsServer = ['restart', 'pin', 'set_instances', 'pause', 'protect'].includes(kind);
    if (needsServer && !this.server) return;
    const index = typeof fault.who === 'number' ? fault.who : 0;
    const hitsNode = agents.ofNode && !ON_MACHINES.includes(kind) && index % 2 === 1;
    fault.machine = hitsNode ? agents.ofNode : fleet.serving.at(index % fleet.serving.length);
    fault.at = Math.floor(time.now);
    this.active = [...this.active, fault];
    this.count(`fault ${kind}`);
    this.note(`${kind} begins${typeof fault.who === 'number' ? ` on ${fault.machine?.name}` : ''}`);
    if (kind === 'rollout') fleet.rollOut(fault.every);
    else if (kind === 'counter_restart') agents.restartCounters(fault);
    else if (kind === 'outside_change') this.changeFromOutside(fault.to);
    else if (kind === 'server_clock') this.stepClock(fault.by);
    else if (kind === 'restart') this.stopServer(fault);
    else if (kind === 'protect') this.operator.protect(fault);
    else if (needsServer) this.operator.act(fault);
    this.noteMiscount(fault);
  }

  private end(fault) {
    this.active = this.active.filter((other) => other !== fault);
    if (fault.for > 0) this.note(`${fault.kind} ends`);
    if (fault.kind === 'server_clock') this.stepClock(-fault.by);
    if (fault.kind === 'agent_clock') this.noteMiscount(fault);
  }

  /** What a counter counted between its last sample and its restart is lost, as is the time across a step of its clock. */
  private noteMiscount(fault) {
    const { metric, interval } = this.scenario.signal;
    if (metric !== 'requests' || !['counter_restart', 'agent_clock'].includes(fault.kind)) return;
    for (const agent of this.agents.all)
      if (this.strikes(fault, agent.machine)) agent.miscountsUntil = this.time.now + interval;
  }

  private changeFromOutside(count: number) {
    const from = this.fleet.count;
    if (count === from) return;
    this.fleet.resize(count);
    this.version++;
    this.actedAt = this.time.now;
    this.note(`someone else scales from ${from} to ${count}`);
    this.judge.noteChange(from, count);
  }

  private stepClock(seconds: number) {
    this.offset += seconds;
    this.clockSteps.push({ at: this.time.now, offset: this.offset, seen: this.server !== undefined });
  }

  private onExecution(execution) {
    const { now } = this.time;
    if (execution.by === 'operator') this.actedAt = now;
    const previous = this.execution;
    const lastHeal = previous?.workflow === 'heal' ? previous : previous?.lastHeal;
    const heard = new Map(this.agents.all.map((agent) => [agent, agent.heardAt]));
    this.execution = { ...execution, at: now, changes: 0, heard, previous, lastHeal };
    this.executions.set(execution.id, this.execution);
    if (this.verbose && execution.workflow === 'scale' && this.server)
      this.attempt(this.server.lastDecision().then((text) => this.note(`decided ${text}`)));
    if (execution.workflow !== 'install') this.race(true);
  }

  /** Begins a fault that has waited for an execution to begin, or for one to drain a machine. */
  private race(moment: true | 'drain') {
    const racer = this.coming.find(({ racing, at }) => racing === moment && this.time.now >= at);
    if (!racer) return;
    const delay = moment === 'drain' ? 2.2 : [0, 0.06, 1.5][racer.at % 3];
    if (racer.kind === 'outside_change') this.begin(racer);
    else this.time.after(delay, () => this.coming.includes(racer) && this.begin(racer));
  }

  private startServer(document?) {
    const process = new Process(this);
    this.process = process;
    const starting = startTidemark({
      clock: process,
      outbound: outboundOf(this, process),
      instanceDriver: instanceDriver(this, process),
      history: this.history,
      document,
      onExecution: (execution) => this.onExecution(execution),
      onError: (message) => this.check('no_error', false, () => message),
    });
    this.attempt(starting.then((server) => Object.assign(this, { server })));
  }

  private stopServer({ crash, for: length }) {
    const { server, process, execution, fleet } = this;
    // It looks at its clock once a second.
    for (const step of this.clockSteps) if (step.at > this.time.now - 1) step.seen = false;
    // The next server cannot tell whether the call was made.
    if (execution.workflow === 'scale' && server.isExecuting() && this.scenario.driver !== 'instances')
      this.doubt = Math.max(this.doubt ?? 0, fleet.count, execution.start?.count ?? 0, execution.to);
    this.server = undefined;
    if (crash) process.dead = true;
    else this.attempt(server.stop());
    this.time.after(length, () => {
      process.dead = true;
      this.startServer();
    });
  }
}
