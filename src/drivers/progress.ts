import { PROGRESS } from '../model/incidents.js';
import type { InstanceRecord, Properties } from '../model/records.js';
import { formatDuration } from '../util/duration.js';
import type { JsonObject } from '../util/json.js';
import type { OperationContext } from './driver.js';
import { type Moment, secondsSince } from './moment.js';

/** How far the start or the stop of one process or container has come. */
export type Stages = {
  /** Not healthy yet, in `after_start`, or in or past `before_stop`. Absent while it is in service. */
  phase?: 'starting' | 'joining' | 'leaving';
  /** Stored before the stop signal is sent. `grace` is the `stop_timeout` of that time. */
  stop?: { since: Moment; grace: number };
};

/** For an instance that is back in the count, as after a cancelled scale-in. A signal cannot be taken back. */
export const HALF_STOPPED = 'its stop was begun and not finished';

export function stagesOf<Own = unknown>({ properties }: InstanceRecord): Stages & Partial<Own> {
  return (properties[PROGRESS] ?? {}) as Stages & Partial<Own>;
}

export function isLeaving({ phase, stop }: Stages): boolean {
  return phase === 'leaving' || stop !== undefined;
}

/** Keeps an instance's stages in its record, so that whoever is called next goes on from there. `Own` is the driver's. */
export class Progress<Own = unknown> {
  stages: Stages & Partial<Own>;
  /** With all that was stored through this. */
  properties: Properties;

  constructor(readonly context: OperationContext) {
    this.stages = stagesOf<Own>(context.instance);
    this.properties = context.instance.properties;
  }

  /** For a new process or container. */
  async reset(stages: Stages & Partial<Own>, properties: Properties = {}): Promise<void> {
    await this.context.remember({ ...properties, [PROGRESS]: stages as JsonObject });
    this.stages = stages;
    this.properties = { ...this.properties, ...properties };
  }

  save(changes: Stages | Partial<Own>, properties?: Properties): Promise<void> {
    return this.reset({ ...this.stages, ...changes }, properties);
  }

  /** Seconds until SIGKILL is due. */
  get graceLeft(): number {
    const { stop } = this.stages;
    return stop ? stop.grace - secondsSince(stop.since) : Number.POSITIVE_INFINITY;
  }

  reportKill(): Promise<void> {
    const { context, stages } = this;
    const limit = formatDuration(stages.stop?.grace ?? 0);
    const message = `${context.instance.instance} was killed, since it had not ended within its stop_timeout of ${limit}`;
    return context.report({ type: 'instance_killed', message });
  }
}
