import type { InstanceRecord, Properties } from './records.js';

/* What goes wrong with one instance without failing an operation: a crash, a kill, a hook that fails. */

/** How one process or container came to be of no use. */
export interface Crash {
  /** Names the process or container, so that one crash is counted once. */
  run: string;
  /** Such as "its process exited with status 3". */
  cause: string;
  exitStatus?: number;
  signal?: string;
  outOfMemory?: boolean;
  /** Seconds for which it ran, where the driver knows. */
  lived?: number;
  output: string;
}

export type Incident = { type: 'instance_killed' | 'hook_failed'; message: string } | { type: 'crash'; crash: Crash };

/** An instance's last crash, and how many it has had in a row. */
export interface Crashes extends Crash {
  count: number;
  at: number;
  lived: number;
}

/** The properties that Tidemark keeps for itself. They are neither shown nor given to commands. */
export const CRASHES = 'tidemark.crashes';
export const PROGRESS = 'tidemark.progress';

/** Crashes in a row that make a crash loop. */
export const LOOP_FROM = 3;
const SHORTEST_RECOVERY = 60;
const LONGEST_RECOVERY = 600;

export function shownProperties(properties: Properties): Properties {
  const { process_birth: _birth, [CRASHES]: _crashes, [PROGRESS]: _progress, ...shown } = properties;
  return shown;
}

/** `given` in place of the properties that are shown. */
export function withShownProperties(properties: Properties, given: Properties): Properties {
  const { [CRASHES]: _crashes, [PROGRESS]: _progress, ...rest } = given;
  const kept = Object.entries(properties).filter(([key]) => key === CRASHES || key === PROGRESS);
  return { ...rest, ...Object.fromEntries(kept) };
}

export function crashesOf({ properties }: InstanceRecord): Crashes | undefined {
  return properties[CRASHES] as unknown as Crashes | undefined;
}

/**
 * Whether it has stayed up for long enough that its crashes are forgotten. That takes 10 min, so that slow loops are
 * found too. A loop ends sooner: after twice its last run, and at least 1 min.
 */
export function hasRecovered(instance: InstanceRecord, now: number): boolean {
  const crashes = crashesOf(instance);
  if (!crashes || instance.state !== 'started') return false;
  const needed = crashes.count < LOOP_FROM ? LONGEST_RECOVERY : Math.max(SHORTEST_RECOVERY, 2 * crashes.lived);
  return now - (instance.startedAt ?? now) >= Math.min(needed, LONGEST_RECOVERY);
}

/** The last `length` characters. The ellipsis tells masking that a secret may have been cut there. */
export function endOf(text: string, length: number): string {
  return text.length > length ? `…${text.slice(-length).replace(/^[\udc00-\udfff]/, '')}` : text;
}

/** Each of the last lines of output is marked, so that none can pass for Tidemark's own words. */
export function describeCrashLoop(instance: string, restarts: number, cause: string, output: string): string {
  const lines = endOf(output, 200)
    .split('\n')
    .filter((line) => line.trim())
    .slice(-5);
  const lastWords = lines.length > 0 ? ['; its output ends:', ...lines].join('\n  | ') : '';
  return `${instance} is in a crash loop, with ${restarts} restarts: ${cause}${lastWords}`;
}
