import type { Place } from './matching/deployment-names.js';

type Node = Omit<Place, 'instance'>;

const MOST_FOR_A_NODE = 10;

/** One tenant's warnings about samples. Each lapses unless its cause comes again. Times are monotonic. */
export class NodeWarnings {
  private readonly nodes = new Map<string, Map<string, { text: string; until: number }>>();

  of({ deployment, node }: Node, now: number): string[] {
    const warnings = this.nodes.get(`${deployment}/${node}`)?.values() ?? [];
    return [...warnings].filter(({ until }) => until > now).map(({ text }) => text);
  }

  /** It replaces the node's last warning on the same topic. */
  set({ deployment, node }: Node, topic: string, text: string, until: number): void {
    const key = `${deployment}/${node}`;
    const warnings = this.nodes.get(key) ?? new Map();
    if (warnings.size < MOST_FOR_A_NODE || warnings.has(topic)) warnings.set(topic, { text, until });
    this.nodes.set(key, warnings);
  }

  clear({ deployment, node }: Node, topic: string): void {
    this.nodes.get(`${deployment}/${node}`)?.delete(topic);
  }

  sweep(now: number): void {
    for (const [key, warnings] of this.nodes) {
      for (const [topic, { until }] of warnings) if (until <= now) warnings.delete(topic);
      if (warnings.size === 0) this.nodes.delete(key);
    }
  }
}
