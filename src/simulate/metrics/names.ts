/* What a metric's name suggests. */

/** `CPUUtilization` and `cpu.utilization` both give `cpu utilization`. */
function wordsOf(metric: string): string {
  const parted = metric.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3 $2$4');
  return (parted.toLowerCase().match(/[a-z]+|%/g) ?? []).join(' ').replace('%', 'percent');
}

function having(words: string): (metric: string) => boolean {
  const pattern = new RegExp(`\\b(${words})\\b`);
  return (metric) => pattern.test(wordsOf(metric));
}

const namesShare = having('cpu|util|utili[sz]ation|percent|percentage|pct|saturation');
const CPU_WORDS = /^((cpu|util|utili[sz]ation|usage|used|user|busy|percent|percentage|pct|ratio|avg|average|mean) ?)+$/;

/** Such a metric does not rise and fall in proportion to the load. */
export const namesOtherThanLoad = having(
  'latency|duration|delay|age|wait|rtt|(response|resp|request) time|errors?|failures?|failed|xx|timeouts?|dropped|rejected|restarts?|mem|memory|heap|rss|swap|disk|idle|free|available|temperature',
);
export const namesCores = having('cores?|millicores?|cpu( [a-z]+)? seconds');
export const namesAverage = having('avg|average|mean');
export const namesEach = having('per (instance|pod|replica|host|server|worker|target|task)');
export const namesBacklog = having('queue|queued|backlog|lag|waiting|pending');

export function namesPercent(metric: string): boolean {
  return namesShare(metric) && !namesCores(metric);
}

/** True of `cpu_percent`, and not of `db_cpu`. */
export function namesOwnCpu(metric: string): boolean {
  return namesShare(metric) && CPU_WORDS.test(wordsOf(metric));
}
