/** The jobs that are running, as a heap by the time at which each ends. It is the hot path, hence the typed arrays. */
export class RunningJobs {
  size = 0;
  private ends = new Float64Array(64);
  private workers = new Int32Array(64);

  get nextEnd(): number {
    return this.size > 0 ? (this.ends[0] as number) : Number.POSITIVE_INFINITY;
  }

  add(end: number, worker: number): void {
    if (this.size === this.ends.length) {
      this.ends = Float64Array.from([...this.ends, ...this.ends]);
      this.workers = Int32Array.from([...this.workers, ...this.workers]);
    }
    const { ends, workers } = this;
    let place = this.size++;
    for (let above = (place - 1) >> 1; place > 0 && (ends[above] as number) > end; above = (place - 1) >> 1) {
      ends[place] = ends[above] as number;
      workers[place] = workers[above] as number;
      place = above;
    }
    ends[place] = end;
    workers[place] = worker;
  }

  /** Removes the job that ends first, and returns its worker. */
  takeNext(): number {
    const { ends, workers } = this;
    const first = workers[0] as number;
    const size = --this.size;
    const end = ends[size] as number;
    let place = 0;
    for (let below = 1; below < size; below = 2 * place + 1) {
      if (below + 1 < size && (ends[below + 1] as number) < (ends[below] as number)) below++;
      if ((ends[below] as number) >= end) break;
      ends[place] = ends[below] as number;
      workers[place] = workers[below] as number;
      place = below;
    }
    ends[place] = end;
    workers[place] = workers[size] as number;
    return first;
  }
}
