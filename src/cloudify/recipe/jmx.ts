import { durationText } from '../../util/duration.js';
import type { Problem } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { listNames, quote } from '../../util/text.js';
import { evaluate } from './expression.js';
import { itemsOf, lastOf, type Warn, whyUnknown } from './settings.js';
import { readStatements } from './statements.js';
import { innerOf, spelling, splitAtCommas, statementsOf } from './tokens.js';
import { type Binding, Block, Closure, isScalar, type Place, type Setting, Unknown, type Value } from './values.js';

/** A map of metric names to [ObjectName, attribute], and where the recipe gives it. */
interface Source extends Binding {
  at: Place;
}

interface RecipeJmx {
  section: JsonObject | undefined;
  metrics: Set<string>;
  sources: Source[];
  /** The plugins that are not JMX monitors. */
  skipped: Problem[];
}

const CONNECTION_KEYS = ['host', 'port', 'username', 'password'];

/** The beans of Tomcat, JBoss and Jetty that count requests, or the time and bytes that they take. */
const COUNTS_REQUESTS =
  /RequestProcessor|j2eeType=(?:Servlet|WebModule)|type=(?:ThreadPool|Executor|statisticshandler)|subsystem=(?:web|undertow)/i;

function entriesOf(value: Value): Iterable<[string, Value]> | undefined {
  if (value instanceof Block) return value.settings.map((setting) => [setting.key, setting.value]);
  return value instanceof Map ? value : undefined;
}

/** The stock recipes have no plugin. Their `monitors` closure hands the same map to a helper, getJmxMetrics. */
function monitorsSource(service: Setting[]): Source | undefined {
  const monitors = service
    .flatMap(({ key, value }) => (key === 'lifecycle' && value instanceof Closure ? [value] : []))
    .flatMap((lifecycle) => statementsOf(lifecycle.body).map((statement) => ({ statement, lifecycle })))
    .findLast(({ statement }) => spelling(statement[0]) === 'monitors');
  const body = innerOf(monitors?.statement.at(-1));
  const call = body.findIndex((token, index) => spelling(token) === 'getJmxMetrics' && body[index + 1]?.kind === '(');
  const callToken = body[call];
  if (!monitors || !callToken) return undefined;
  const { lifecycle } = monitors;
  const outer = lifecycle.scope.nested();
  readStatements(lifecycle.body, outer, new Block('lifecycle', outer.placeOf(callToken)));
  const scope = outer.nested();
  const at = scope.placeOf(callToken);
  const before = statementsOf(body.slice(0, call + 1)).at(-1)?.[0];
  readStatements(body.slice(0, body.indexOf(before ?? callToken)), scope, 'script');
  return { at, ...evaluate(splitAtCommas(innerOf(body[call + 1])).at(-1) ?? [], scope, at) };
}

function faultOf(value: Value, at: Place, wanted: string): string {
  const unknown = (Array.isArray(value) ? value : [value]).find((part) => part instanceof Unknown);
  return unknown ? whyUnknown(unknown, at) : `is not ${wanted}`;
}

function isAddress(value: Value): value is [string, string] {
  return (
    Array.isArray(value) &&
    value.length === 2 &&
    value.every((part) => typeof part === 'string' && part !== '') &&
    String(value[0]).includes(':')
  );
}

export function readJmx(service: Setting[], interval: number, warn: Warn): RecipeJmx {
  const sources: Source[] = [];
  const skipped: Problem[] = [];
  for (const item of itemsOf(lastOf(service, 'plugins'), 'plugin')) {
    const plugin = item.value instanceof Block ? item.value : undefined;
    const className = plugin && lastOf(plugin.settings, 'className')?.value;
    const config = plugin && lastOf(plugin.settings, 'config');
    if (config && typeof className === 'string' && className.endsWith('.JmxMonitor')) sources.push(config);
    else {
      const message = typeof className === 'string' ? `${quote(className)} is skipped` : 'skipped';
      skipped.push({ ...(plugin ?? item).at, key: 'plugin', message });
    }
  }
  const fromMonitors = monitorsSource(service);
  if (fromMonitors) sources.push(fromMonitors);

  const metrics = new Map<string, [string, string]>();
  const connection: Record<string, string> = {};
  for (const { value, at } of sources) {
    const entries = entriesOf(value);
    if (!entries) warn(at, `the JMX metrics are left out: their map ${faultOf(value, at, 'a map')}`);
    for (const [key, entry] of entries ?? []) {
      const isConnection = CONNECTION_KEYS.includes(key.toLowerCase());
      const wanted = isConnection ? 'text' : '[ObjectName, attribute]';
      if (isConnection && isScalar(entry)) connection[key.toLowerCase()] = String(entry ?? '');
      else if (!isConnection && isAddress(entry)) metrics.set(key, entry);
      else warn(at, `JMX ${quote(key)} is left out: it ${faultOf(entry, at, wanted)}`);
    }
  }
  const found = { metrics: new Set(metrics.keys()), sources, skipped };
  if (metrics.size === 0) return { ...found, section: undefined };
  const { host, port, username, password } = connection;
  const before = [host && ` on host ${quote(host)}`, port && ` at port ${port}`].filter(Boolean).join('');
  warn(
    (sources[0] as Source).at,
    `Cloudify read JMX over RMI${before}. Tidemark reads it through Jolokia: add that agent to the JVM, and check jmx.url`,
  );
  const inflated = [...metrics].filter(([, [bean]]) => COUNTS_REQUESTS.test(bean)).map(([name]) => quote(name));
  if (inflated.length > 0)
    warn(
      (sources[0] as Source).at,
      `a poll through the service's own port is a request, so ${listNames(inflated)} would count Tidemark's own polls, one every ${durationText(interval)}, and an idle service may scale out. Give Jolokia a port of its own: start the JVM with -javaagent:jolokia-agent-jvm.jar=port=8778,host=0.0.0.0, and set jmx.url to http://{ip}:8778/jolokia`,
    );
  const section = {
    url: 'http://{ip}:{port}/jolokia',
    interval: durationText(interval),
    ...(username && { username }),
    ...(username && password && { password }),
    metrics: Object.fromEntries(metrics),
  };
  return { ...found, section };
}
