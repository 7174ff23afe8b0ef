/** A history in memory, from which a restarted server refills its windows. */
export class MemoryHistory {
  readonly backend = 'memory';
  readonly fault = undefined;
  private readonly samples = [];

  /** @param needed False in a world in which nobody reads it. */
  constructor(private readonly needed: boolean) {}

  append(samples) {
    if (this.needed) for (const sample of samples) if (Number.isFinite(sample.value)) this.samples.push(sample);
  }

  /** By how much a series' point of that time is above the one before it: 0 without one, and undefined without an earlier one. */
  riseAt(instance: string, metric: string, time: number) {
    const points = this.samples.filter((sample) => sample.instance === instance && sample.metric === metric);
    const own = points.findLast((point) => Math.abs(point.time - time) < 0.01);
    const before = points
      .filter((point) => point.time < time - 0.01)
      .sort((a, b) => a.time - b.time)
      .at(-1);
    return before && (own ?? before).value - before.value;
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
