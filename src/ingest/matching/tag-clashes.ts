import { quote } from '../../util/text.js';

const PORT = /:\d+$/;
const LONGEST_TAGS = 1000;
const MOST_REMEMBERED = 1000;

/** An instance may run several exporters, each on a port of its own. */
function isAddressOf(instance: string | undefined, value: string): boolean {
  return value !== instance && PORT.test(value);
}

/** Notices where a metric that a policy reads arrives under two sets of tags, whose samples replace each other. */
export class TagClashes {
  private readonly firstTags = new Map<string, string>();
  /** By node, then metric. */
  private readonly warnings = new Map<string, Map<string, string>>();

  /** @param telling The tags that place a sample or join its name. */
  constructor(private readonly telling: ReadonlySet<string>) {}

  /** Whether it has a tag by which another series of the same metric and host might differ. */
  mayClash(labels: ReadonlyMap<string, string>, instance: string | undefined): boolean {
    for (const [key, value] of labels)
      if (isAddressOf(instance, value) || (key !== 'host' && !this.telling.has(key))) return true;
    return false;
  }

  note(
    { node, instance = node, stranger = '' }: { node: string; instance: string | undefined; stranger?: string },
    metric: string,
    labels: ReadonlyMap<string, string>,
  ): void {
    if (this.warnings.get(node)?.has(metric)) return;
    const others: string[] = [];
    for (const [key, value] of labels)
      if (!this.telling.has(key) || isAddressOf(instance, value)) others.push(`${key}=${value}`);
    if (others.length === 0) return;
    const tags = others.sort().join(',').slice(0, LONGEST_TAGS);
    const key = [node, instance, stranger, metric].join('\n');
    const first = this.firstTags.get(key);
    if (first === undefined && this.firstTags.size < MOST_REMEMBERED) this.firstTags.set(key, structuredClone(tags));
    if (first === undefined || first === tags) return;
    const warning = `${metric} of ${quote(instance)} has come both with ${quote(first)} and with ${quote(tags)}, and these are mixed as one series; list the tag that differs under metric_tags, or send only one`;
    this.warnings.set(node, (this.warnings.get(node) ?? new Map()).set(metric, warning));
  }

  /** A clash that goes on is noticed again, since known lines are forgotten at the same sweep. */
  sweep(): void {
    this.firstTags.clear();
    this.warnings.clear();
  }

  of(node: string): string[] {
    return [...(this.warnings.get(node)?.values() ?? [])];
  }
}
