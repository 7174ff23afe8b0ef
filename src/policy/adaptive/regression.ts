import { zeros } from './patterns.js';

/** Weighted least squares over a fading past. */
export interface Regression {
  weights: number[];
  /** The sums of each feature times each other, row by row, and of each times the outcome. */
  products: number[];
  outcomes: number[];
}

/** For each step, so that the past fades over about a day. */
const KEPT = 0.9998;
/** Keeps features that say the same thing from cancelling each other with huge weights. */
const RIDGE = 1.01;

export function newRegression(features: number): Regression {
  return { weights: zeros(features), products: zeros(features * features), outcomes: zeros(features) };
}

export function predict({ weights }: Regression, features: readonly number[]): number {
  let sum = 0;
  for (let index = 0; index < weights.length; index++) sum += (weights[index] as number) * (features[index] as number);
  return sum;
}

export function addExample(
  { products, outcomes }: Regression,
  features: readonly number[],
  outcome: number,
  weight: number,
): void {
  const { length } = outcomes;
  for (let row = 0, cell = 0; row < length; row++) {
    const scaled = weight * (features[row] as number);
    outcomes[row] = (outcomes[row] as number) * KEPT + scaled * outcome;
    for (let column = 0; column < length; column++, cell++)
      products[cell] = (products[cell] as number) * KEPT + scaled * (features[column] as number);
  }
}

/** One Gauss-Seidel sweep. The sums move slowly, so the weights keep up without ever being solved for in full. */
export function refine({ weights, products, outcomes }: Regression): void {
  const { length } = weights;
  for (let row = 0; row < length; row++) {
    let rest = outcomes[row] as number;
    for (let column = 0; column < length; column++)
      if (column !== row) rest -= (products[row * length + column] as number) * (weights[column] as number);
    const own = (products[row * length + row] as number) * RIDGE;
    weights[row] = own > 1e-100 ? rest / own : 0;
  }
}
