import type { OverBudget } from '../model/observation.js';
import { formatShare } from '../util/text.js';
import type { Assessment } from './assessment.js';
import { rounded } from './wording.js';

/* For a policy that has a budget of unserved load, and finds it too dear to keep. */

export function describeOverBudget({ budget, unserved, extra_instances, extra_cost }: OverBudget): string {
  const price =
    extra_instances === null || extra_cost === null
      ? 'no headroom that it would hold keeps the budget'
      : `the budget would take about ${rounded(extra_instances)} more instances on average, or ${formatShare(extra_cost)} more cost, which a higher "max_price" allows`;
  return `if the load goes on as in recent days, ${formatShare(unserved)} of it goes unserved, over the budget of ${formatShare(budget)}; ${price}`;
}

/** The figures are those of the tick at which the policy expected the most to go unserved. */
export interface OverBudgetFinding extends OverBudget {
  policy: string;
  /** The share of the ticks at which it was over its budget. */
  share_of_time: number;
  message: string;
}

/** Gathers what the policies say of their budgets over a simulation. */
export class BudgetWatch {
  private readonly found = new Map<string, { ticks: number; worst: OverBudget }>();
  private ticks = 0;

  /** Once for each tick. */
  note(assessments: readonly Assessment[]): void {
    this.ticks++;
    for (const { rule, observation } of assessments) {
      const over = observation.outlook?.overBudget;
      if (!over) continue;
      const { ticks, worst } = this.found.get(rule.name) ?? { ticks: 0, worst: over };
      this.found.set(rule.name, { ticks: ticks + 1, worst: over.unserved > worst.unserved ? over : worst });
    }
  }

  findings(): OverBudgetFinding[] {
    return [...this.found].map(([policy, { ticks, worst }]) => {
      const share = ticks / this.ticks;
      const message = `${policy} found its budget too dear for ${formatShare(share)} of the time. At the worst it said: ${describeOverBudget(worst)}`;
      return { policy, share_of_time: share, ...worst, message };
    });
  }
}
