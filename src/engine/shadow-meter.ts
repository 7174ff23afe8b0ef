import type { Usage } from '../model/node-state.js';
import type { NodeRecord } from '../model/records.js';
import { addUsage, NO_USAGE } from '../model/shadow.js';
import type { Clock } from '../util/clock.js';

/** A crash loses at most this much, of both counts alike. */
const SAVE_SECONDS = 60;
/** A wait of more intervals than this between two reads is a gap, as when the process was frozen. */
const LONGEST_WAIT = 3;

interface Tally {
  since: number;
  unsaved: Usage;
  /** The last read, unless one has failed since. */
  last?: { at: number; real: number; shadow: number };
}

/** Adds up the instance-seconds of one deployment's shadows. Only the time between two good reads of a target counts. */
export class ShadowMeter {
  private readonly tallies = new Map<string, Tally>();

  constructor(private readonly clock: Clock) {}

  /** Returns whether enough has been added to be worth saving. A young shadow saves more often, so that it shows figures at once. */
  read({ node, state: { shadow } }: NodeRecord, real: number, interval: number): boolean {
    if (!shadow) return false;
    const known = this.tallies.get(node);
    const { last, unsaved } = known?.since === shadow.since ? known : { last: undefined, unsaved: NO_USAGE };
    const at = this.clock.monotonic();
    const seconds = last ? at - last.at : 0;
    const added =
      last && seconds <= LONGEST_WAIT * Math.max(1, interval)
        ? addUsage(unsaved, { seconds, real: seconds * last.real, shadow: seconds * last.shadow })
        : unsaved;
    this.tallies.set(node, { since: shadow.since, unsaved: added, last: { at, real, shadow: shadow.count } });
    return added.seconds > 0 && added.seconds >= Math.min(SAVE_SECONDS, shadow.usage.seconds);
  }

  missed({ node }: NodeRecord): void {
    const tally = this.tallies.get(node);
    if (tally) tally.last = undefined;
  }

  /** The node with what has been added since the last call. */
  credit(record: NodeRecord): NodeRecord {
    const { shadow } = record.state;
    const tally = this.tallies.get(record.node);
    if (!shadow || tally?.since !== shadow.since) return record;
    const usage = addUsage(shadow.usage, tally.unsaved);
    tally.unsaved = NO_USAGE;
    return { ...record, state: { ...record.state, shadow: { ...shadow, usage } } };
  }
}
