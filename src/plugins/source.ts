import { QUEUE_FIGURES, type QueueCounts, type QueueFigure, queueValues } from '../model/queue-counts.js';
import {
  checkDeclared,
  type Settings,
  settingsNotes,
  settingsShape,
  type ValuesOf,
  withDefaults,
  withValues,
} from '../model/settings.js';
import { type Network, networkFor } from '../net/plugin-network.js';
import { interval, POLL_NOTES, type QuerySource, queueInterval } from '../sources/definition.js';
import { pollTimeout, preview } from '../sources/polling.js';
import { contained } from '../util/contained.js';
import { messageOf } from '../util/errors.js';
import { member } from '../util/json.js';

export interface SourceContext extends Network {
  /** Aborts once the poll is over, however it ends. Close connections on it. */
  signal: AbortSignal;
}

/** A source for a node's `queries`, which gives one number, or a queue's counts, at each poll. */
export interface SourcePlugin<Given extends Settings = Settings> {
  /** The key by which a query names this source. It is one of the settings, most often the server's address. */
  name: string;
  /** Every query has `interval` too. */
  settings: Given;
  /** What a deployment's author needs. It is `run_code` for a source that uses the server's files, commands or credentials. */
  permission: 'deploy' | 'run_code';
  /** The URLs that it connects to, of any scheme. They are judged by the outbound policy at apply and before each poll. */
  addresses(settings: ValuesOf<Given>): string[];
  /** Only for a queue of jobs: what `read` gives beside `waiting`. */
  queue?: readonly QueueFigure[];
  /** Gives the number or the counts, or null where the server says that there is no data. It throws where it has failed. */
  read(settings: ValuesOf<Given>, context: SourceContext): Reading | Promise<Reading>;
}

type Reading = number | QueueCounts | null;

/** What it returns is plain data, so a plug-in may use another copy of this package than the server's. */
export function defineSource<const Given extends Settings>(
  source: SourcePlugin<Given>,
): SourcePlugin<Given> & { kind: 'source' } {
  return { ...source, kind: 'source' };
}

function checkPlugin(plugin: SourcePlugin): void {
  const { name, settings } = plugin;
  checkDeclared(plugin);
  const own = typeof name === 'string' && Object.hasOwn(settings, name) ? settings[name] : undefined;
  if (!own || own.optional || own.default !== undefined)
    throw new Error('name must be the key of one of its required settings');
  if (Object.hasOwn(settings, 'interval')) throw new Error('settings.interval: every query has this key already');
  for (const key of ['addresses', 'read'] as const)
    if (typeof plugin[key] !== 'function') throw new Error(`${key} must be a function`);
  const { queue = [] } = plugin;
  if (!Array.isArray(queue) || !queue.every((figure) => QUEUE_FIGURES.includes(figure)))
    throw new Error(`queue must be a list of any of ${QUEUE_FIGURES.join(', ')}`);
}

/** A queue that leaves out its active jobs would seem idle, so only the other figures may be unknown. */
function countsIn(reading: unknown, name: string, figures: readonly QueueFigure[]): QueueCounts {
  const counts: QueueCounts = { waiting: 0 };
  for (const key of ['waiting', ...figures] as const) {
    const value = member(reading, key);
    if (typeof value === 'number' && Number.isFinite(value) && value >= 0) counts[key] = value;
    else if (value !== undefined || key === 'waiting' || key === 'active')
      throw new Error(`the ${name} source gave ${preview(value)} for ${key}, and must give a number from 0`);
  }
  return counts;
}

/** @internal It throws where the plug-in is malformed. */
export function toSource(plugin: SourcePlugin): QuerySource {
  checkPlugin(plugin);
  const { name, settings, permission } = plugin;
  const figures = plugin.queue && QUEUE_FIGURES.filter((figure) => plugin.queue?.includes(figure));
  // A copy, so that a plug-in cannot alter the stored document.
  const valuesIn = ({ interval: _interval, ...values }: Record<string, unknown>): ValuesOf<Settings> =>
    withDefaults(settings, values) as ValuesOf<Settings>;
  const addressesOf = (spec: Record<string, unknown>): string[] => {
    const urls: unknown = plugin.addresses(valuesIn(spec));
    if (urls instanceof Promise) {
      urls.catch(() => undefined);
      throw new Error(`addresses of the ${name} source must not be async`);
    }
    if (Array.isArray(urls) && urls.every((url) => URL.canParse(url) && new URL(url).hostname)) return urls;
    throw new Error(`the address of the ${name} source must be a URL with a host, such as tcp://HOST:PORT`);
  };
  return {
    key: name,
    scope: 'node',
    shape: { ...settingsShape(settings), interval: figures ? queueInterval : interval },
    queue: figures && (() => figures),
    notes: { ...settingsNotes(settings), interval: POLL_NOTES.interval },
    shown: Object.keys(settings).filter((key) => settings[key]?.shown),
    check(spec, context) {
      try {
        // A secret is not read until the poll.
        if (Object.values(spec).every((value) => typeof value !== 'object')) addressesOf(spec);
      } catch (error) {
        context.addIssue(messageOf(error));
      }
    },
    addresses(spec) {
      try {
        return addressesOf(spec);
      } catch {
        // It may have tripped over a secret, which is not read until the poll. Each poll asks again.
        return [];
      }
    },
    power: () => (permission === 'run_code' ? `runs the ${name} source with the server's own access` : undefined),
    load: async () => ({
      async read(spec, { outbound, signal: stopped }) {
        const seconds = pollTimeout(spec.interval as number);
        const value: unknown = await withValues(settings, valuesIn(spec), (values) =>
          contained(seconds, stopped, async (signal) => {
            const network = networkFor(outbound, signal, seconds);
            for (const url of addressesOf(spec)) await network.resolve(new URL(url).hostname);
            signal.throwIfAborted();
            return plugin.read(values, { ...network, signal });
          }),
        );
        if (figures && value !== null) return { values: queueValues(countsIn(value, name, figures), figures) };
        // A forgotten return must not pass for no data, which a policy may take for zero.
        if (value !== null && !Number.isFinite(value))
          throw new Error(`the ${name} source gave ${preview(value)}, and must give a finite number or null`);
        return { values: [(value as number | null) ?? undefined] };
      },
    }),
  };
}
