import { endsSeries, type Sample } from '../model/sample.js';
import { type SampleBatch, SeriesMemo } from '../model/sample-batch.js';
import type { Feed, WatchedDeployment } from './watched-deployment.js';

/** Remembers where each numbered series goes, so that most samples reach their window with no look-up by name. */
export class Feeds {
  private readonly feeds = new SeriesMemo<Feed>();

  /** @param add Takes a sample by its names, and returns the deployment that got it. */
  constructor(private readonly add: (sample: Sample, arrival: number) => WatchedDeployment | undefined) {}

  take(batch: SampleBatch, arrival: number): void {
    const { feeds } = this;
    const { series, times, values, length } = batch;
    feeds.follow(batch.numbers);
    for (let index = 0; index < length; index++) {
      const number = series[index] as number;
      const feed = feeds.get(number);
      const value = values[index] as number;
      if (typeof feed === 'string' || (!endsSeries(value) && feed?.append(times[index] as number, value, arrival)))
        continue;
      const sample = batch.at(index);
      const watched = this.add(sample, arrival);
      feeds.set(number, watched?.feedOf(sample));
      watched?.fed.add(number);
    }
  }

  /** For a deployment that has changed or gone. */
  forget({ fed }: WatchedDeployment): void {
    for (const series of fed) this.feeds.set(series, undefined);
    fed.clear();
  }
}
