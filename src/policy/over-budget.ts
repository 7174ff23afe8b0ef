import type { OverBudget } from '../model/observation.js';
import { addTo } from '../util/collections.js';
import { formatShare } from '../util/text.js';
import type { Assessment } from './assessment.js';
import { rounded } from './wording.js';

/* For a policy that has a budget of unserved load, and finds it too dear to keep. */

export function describeOverBudget({ budget, unserved, extra_instances, extra_cost }: OverBudget): string {
  const price =
    extra_instances === null || extra_cost === null
      ? 'no headroom would have kept it'
      : `keeping it would take about ${rounded(extra_instances)} more instances on average, or ${formatShare(extra_cost)} more cost, which is past "max_price"`;
  return `under load like that of recent days, expect ${formatShare(unserved)} unserved, over the budget of ${formatShare(budget)}; ${price}`;
}

/** The figures are means over the ticks at which the policy was over its budget. */
export interface OverBudgetFinding extends OverBudget {
  policy: string;
  /** The share of all ticks that those were. */
  share_of_time: number;
  message: string;
}

function meanOf(said: readonly OverBudget[], key: keyof OverBudget): number | null {
  const figures = said.flatMap((each) => each[key] ?? []);
  return figures.length > 0 ? figures.reduce((sum, figure) => sum + figure) / figures.length : null;
}

/** Gathers what the policies say of their budgets over a simulation. */
export class BudgetWatch {
  private readonly said = new Map<string, OverBudget[]>();
  private ticks = 0;

  /** Once for each tick. */
  note(assessments: readonly Assessment[]): void {
    this.ticks++;
    for (const { rule, observation } of assessments)
      if (observation.outlook?.overBudget) addTo(this.said, rule.name, observation.outlook.overBudget);
  }

  /** @param unserved The share that the run left unserved. A budget that it kept was not too dear. */
  findings(unserved = 1): OverBudgetFinding[] {
    return [...this.said].flatMap(([policy, said]) => {
      const { budget } = said[0] as OverBudget;
      if (unserved <= budget) return [];
      const figures = {
        budget,
        unserved: meanOf(said, 'unserved') as number,
        extra_instances: meanOf(said, 'extra_instances'),
        extra_cost: meanOf(said, 'extra_cost'),
      };
      const share = said.length / this.ticks;
      const message = `${policy} found its budget too dear for ${formatShare(share)} of the time: ${describeOverBudget(figures)}`;
      return { policy, share_of_time: share, ...figures, message };
    });
  }
}
