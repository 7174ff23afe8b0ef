/** A history in memory, from which a restarted server refills its windows. */
export class MemoryHistory {
  readonly backend = 'memory';
  readonly fault = undefined;
  private readonly samples = [];

  /** @param needed False in a world whose server never restarts. */
  constructor(private readonly needed: boolean) {}

  append(samples) {
    if (this.needed) for (const sample of samples) if (Number.isFinite(sample.value)) this.samples.push(sample);
  }

  async query({ metrics, from, to }) {
    const found = new Map();
    for (const { node, instance, metric, time, value } of this.samples) {
      if (time < from || time > to || !metrics.includes(metric)) continue;
      const key = `${instance} ${metric}`;
      if (!found.has(key)) found.set(key, { node, instance, metric, points: new Map() });
      found.get(key).points.set(time, value);
    }
    return [...found.values()].map((series) => ({ ...series, points: [...series.points].sort(([a], [b]) => a - b) }));
  }

  async close() {}
}
