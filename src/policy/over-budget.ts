import type { OverBudget } from '../model/observation.js';
import { addTo } from '../util/collections.js';
import { formatShare } from '../util/text.js';
import type { Assessment } from './assessment.js';
import { rounded } from './wording.js';

/* For a policy that has a budget of unserved load, which may cost too much to keep. */

/** Seconds in which a policy first meets each time of day, and misses what it will later foresee. */
const FIRST_DAY = 86_400;

function describePrice({ extra_instances, extra_cost, max_price, price_needed }: OverBudget): string {
  if (extra_instances === null || extra_cost === null) return 'no headroom would have kept it';
  const extra = `${rounded(extra_instances)} more instances than the ${rounded(extra_instances / extra_cost)} that it holds on average`;
  const price = price_needed === null ? 'any' : `about ${Number(price_needed.toPrecision(2))}`;
  return `keeping it would take ${extra}, or ${formatShare(extra_cost)} more cost, and a "max_price" of ${price} in place of ${rounded(max_price)}`;
}

export function describeOverBudget(over: OverBudget): string {
  return `under load like that of recent days, expect ${formatShare(over.unserved)} unserved, over the budget of ${formatShare(over.budget)}; ${describePrice(over)}`;
}

/** The figures are those of a typical tick at which the policy said so. Where it never did, there is no price. */
export interface OverBudgetFinding
  extends Pick<OverBudget, 'budget' | 'unserved'>,
    Partial<Omit<OverBudget, 'budget' | 'unserved'>> {
  policy: string;
  /** The share of the ticks at which it said so. */
  share_of_time: number;
  message: string;
}

/** Gathers what the policies say of their budgets over a simulation. */
export class BudgetWatch {
  private readonly budgets = new Map<string, number>();
  private readonly said = new Map<string, OverBudget[]>();
  private ticks = 0;
  private ticksAtMax = 0;
  private hasFirstDay = false;

  /** Once for each tick. @param isAtMax Whether the node's `max` held the count back. */
  note(assessments: readonly Assessment[], isAtMax = false): void {
    this.ticks++;
    if (isAtMax) this.ticksAtMax++;
    for (const { rule, observation } of assessments) {
      const { outlook } = observation;
      if (!outlook) continue;
      this.budgets.set(rule.name, outlook.budget);
      this.hasFirstDay ||= outlook.learned < FIRST_DAY;
      if (outlook.overBudget) addTo(this.said, rule.name, outlook.overBudget);
    }
  }

  /** One for each policy whose budget the run missed. @param unserved The share that the run left unserved. */
  findings(unserved: number): OverBudgetFinding[] {
    const hint = this.hasFirstDay ? '. That includes its first days of learning, which --skip 2d leaves out' : '';
    const bound =
      this.ticksAtMax > 0
        ? `It wanted more than "max" for ${formatShare(this.ticksAtMax / this.ticks)} of the time. `
        : '';
    return [...this.budgets].flatMap(([policy, budget]) => {
      if (unserved <= budget) return [];
      const said = (this.said.get(policy) ?? []).toSorted((a, b) => a.unserved - b.unserved);
      const typical = said[said.length >> 1];
      const share = said.length / this.ticks;
      const missed = `${policy} left ${formatShare(unserved)} unserved, and missed its budget of ${formatShare(budget)}${hint}`;
      const why = typical
        ? `The budget cost too much for ${formatShare(share)} of the time, when it typically said: ${describeOverBudget(typical)}. The price is for load to come: none serves a spike that it has never met`
        : 'The price was not the limit: spikes came before it had learned them, or a bound or cooldown held it back';
      return { policy, share_of_time: share, budget, unserved, ...typical, message: `${missed}. ${bound}${why}` };
    });
  }
}
