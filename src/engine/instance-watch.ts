import { DOUBT_SECONDS, type Findings } from '../control/findings.js';
import { Activity } from '../model/activity.js';
import { setsCount } from '../model/driver-spec.js';
import type { InstanceCounts } from '../model/explanation.js';
import { type InstanceRecord, isCounted, type NodeRecord } from '../model/records.js';
import { type BusyValues, type Kept, keptOf, protectedNames, REFUSAL_SECONDS } from '../model/removal.js';
import { endsSeries, type Sample } from '../model/sample.js';
import { isDown, type View } from './view.js';

/** The longest that an answer waits for history to give the values from before a restart. */
const RECALL_WAIT = 3;

interface Doubt {
  /** Only a sample from after this shows that it has outlived its last stop. */
  backAt: number;
  /** Since when nothing has come from it, while something could have. */
  silentSince: number;
  heard: boolean;
}

/** What a scale-in needs to know of one node's instances: which are busy, which must stay, and which may be gone. */
export class InstanceWatch {
  activity: Activity | undefined;
  /** The instances that are `failed`. */
  failed: string[] = [];
  /** Set while findings are on their way to the store. */
  recording = false;
  private recallUntil = 0;
  /** By instance, for those that failed to stop. */
  private doubts: Map<string, Doubt> | undefined;

  constructor(
    private record: NodeRecord,
    private view: View,
  ) {}

  /** True where it has begun to follow a busy metric, whose latest values history may have. */
  update(record: NodeRecord, view: View, now: number): boolean {
    this.record = record;
    this.view = view;
    const earlier = this.doubts;
    this.doubts = undefined;
    this.failed = [];
    for (const { instance, state, refusal, startedAt = now } of view.graph.instancesOf(record.node)) {
      if (state === 'failed') this.failed.push(instance);
      // An agent may outlive its machine for a while, so one that has been heard is still watched.
      if (refusal?.doubted || (refusal?.heard && now < refusal.at + REFUSAL_SECONDS)) {
        const doubt = {
          backAt: state === 'failed' ? now : startedAt,
          silentSince: earlier?.get(instance)?.silentSince ?? now,
          heard: false,
        };
        this.doubts = (this.doubts ?? new Map()).set(instance, doubt);
      }
    }
    const wanted = record.spec.scale_in;
    if (wanted?.busy === this.activity?.metric && wanted?.stale_after === this.activity?.staleAfter) return false;
    this.activity = wanted && new Activity(wanted.busy, wanted.stale_after);
    this.recallUntil = now + RECALL_WAIT;
    return wanted !== undefined;
  }

  /** Empty under a count driver. */
  get records(): InstanceRecord[] {
    return this.view.graph.instancesOf(this.record.node);
  }

  /** Whether `findings` may come to have something to say. */
  get isWatching(): boolean {
    const { survey } = this.record.state;
    return this.doubts !== undefined || (survey !== undefined && !survey.busy);
  }

  recalled(): void {
    this.recallUntil = 0;
  }

  reads({ instance, metric }: Sample): boolean {
    return instance !== undefined && (metric === this.activity?.metric || this.doubts?.has(instance) === true);
  }

  add({ instance, metric, time, value }: Sample, arrival: number): void {
    if (instance === undefined) return;
    if (metric === this.activity?.metric) this.activity.add(instance, time, value, arrival);
    const doubt = this.doubts?.get(instance);
    if (doubt && !endsSeries(value) && Math.min(time, arrival) > doubt.backAt)
      Object.assign(doubt, { heard: true, silentSince: arrival });
  }

  markSamplesMissed(now: number): void {
    for (const doubt of this.doubts?.values() ?? []) doubt.silentSince = now;
  }

  kept(now: number): Kept | undefined {
    const { record, view } = this;
    const held = view.graph.nodeSubtree(record.node).flatMap((node) => view.records.get(node) ?? []);
    return keptOf(record, view.graph, this.busy(now), protectedNames(held, now), now);
  }

  busy(now: number): BusyValues {
    return this.activity?.fresh(this.record, (name) => this.view.graph.instance(name)?.startedAt, now) ?? new Map();
  }

  /** Undefined where there is nothing to record. */
  findings(now: number): Findings | undefined {
    const { node, state, heldBy } = this.record;
    const asked = state.survey && !state.survey.busy && now >= this.recallUntil ? state.survey : undefined;
    if (this.recording || !(asked || this.doubts)) return undefined;
    // While an execution runs, the count is its to store.
    const isFree = heldBy === undefined && state.installedAt !== undefined;
    const heard: string[] = [];
    const silent: string[] = [];
    for (const record of isFree ? this.view.graph.named(this.doubts?.keys()) : []) {
      const doubt = this.doubts?.get(record.instance) as Doubt;
      if (doubt.heard && record.refusal?.doubted && !record.drain) heard.push(record.instance);
      else if (isCounted(record) && now >= doubt.silentSince + DOUBT_SECONDS) silent.push(record.instance);
    }
    if (!asked && heard.length + silent.length === 0) return undefined;
    return { node, survey: asked && { id: asked.id, busy: this.busy(now) }, heard, silent };
  }

  counts(): InstanceCounts {
    const { spec, state } = this.record;
    if (setsCount(spec.driver)) {
      const { count, ready, unready = [], draining } = state;
      const starting = ready ? Math.max(0, count - ready.length - unready.length) : null;
      return {
        desired: count,
        starting,
        ready: ready?.length ?? null,
        draining: draining?.length ?? (ready ? 0 : null),
      };
    }
    const counts = { starting: 0, ready: 0, draining: 0 };
    for (const record of this.records) {
      if (!record.drain && (record.state === 'failed' || record.state === 'deleted')) continue;
      if (isDown(record)) counts.draining++;
      else if (record.state === 'started') counts.ready++;
      else if (record.state !== 'uninitialized' || this.record.heldBy !== undefined) counts.starting++;
    }
    return { desired: counts.starting + counts.ready, ...counts };
  }
}
