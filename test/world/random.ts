function mix(value: number) {
  let x = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  x = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return (x ^ (x >>> 16)) >>> 0;
}

/** From 0 to 1, and the same for the same keys. So taking one fault out of a world leaves the rest of its luck alone. */
export function noise(seed: number, first: number, second = 0) {
  return mix(mix(mix(seed + 0x9e3779b9) + first) + second) / 2 ** 32;
}

export class Random {
  private draws = 0;

  constructor(
    private readonly seed: number,
    private readonly stream: number,
  ) {}

  next() {
    return noise(this.seed, -this.stream, this.draws++);
  }

  chance(share: number) {
    return this.next() < share;
  }

  /** Both ends are included. */
  int(least: number, most: number) {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  pick<T>(...choices: T[]) {
    return choices[this.int(0, choices.length - 1)];
  }
}
