import type { DeploymentRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';

/** The rows of a deployment that were written or deleted, by name. */
export class Touched {
  readonly nodes = new Set<string>();
  readonly instances = new Set<string>();
  /** Set where names do not say it all. */
  everything = false;
}

type Version = Pick<DeploymentRecord, 'tenant' | 'deployment' | 'createdAt' | 'revision'>;

/** An unbroken run of revisions after `from`, up to `to`. Each name has the latest revision that touched it. */
interface Run {
  createdAt: number;
  from: number;
  to: number;
  nodes: Map<string, number>;
  instances: Map<string, number>;
}

/**
 * What this process's transactions have touched, so that a pause of one node need not be followed by reading 100,000
 * instances. Another process's change leaves a gap in the revisions, and then nothing is claimed.
 */
export class ChangeLog {
  private readonly runs = new Map<string, Run>();

  record(version: Version, touched: Touched): void {
    const { createdAt, revision } = version;
    const key = deploymentKey(version);
    let run = this.runs.get(key);
    if (run?.createdAt !== createdAt || run.to !== revision - 1)
      run = { createdAt, from: revision - 1, to: revision, nodes: new Map(), instances: new Map() };
    run.to = revision;
    for (const kind of ['nodes', 'instances'] as const) for (const name of touched[kind]) run[kind].set(name, revision);
    if (touched.everything) this.runs.delete(key);
    else this.runs.set(key, run);
  }

  /** Drops what a reader that has `version` no longer needs, or else all. */
  forget(ref: DeploymentRef, version?: Version): void {
    const run = this.runs.get(deploymentKey(ref));
    if (!run || !version || run.to <= version.revision) {
      this.runs.delete(deploymentKey(ref));
      return;
    }
    run.from = Math.max(run.from, version.revision);
    for (const names of [run.nodes, run.instances])
      for (const [name, revision] of names) if (revision <= run.from) names.delete(name);
  }

  /** At least the rows that differ between the two. Undefined where that is not known. */
  between(known: Version, current: Version): { nodes: string[]; instances: string[] } | undefined {
    if (known.createdAt !== current.createdAt) return undefined;
    if (known.revision === current.revision) return { nodes: [], instances: [] };
    const run = this.runs.get(deploymentKey(known));
    if (run?.createdAt !== known.createdAt || run.from > known.revision || run.to < current.revision) return undefined;
    const since = (names: Map<string, number>): string[] =>
      [...names].flatMap(([name, revision]) => (revision > known.revision ? name : []));
    return { nodes: since(run.nodes), instances: since(run.instances) };
  }
}
