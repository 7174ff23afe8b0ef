import { EmbeddedHistory } from '../history/embedded.js';
import type { History } from '../history/history.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { Config } from './config.js';
import { privateFile } from './data-dir.js';

export async function openHistory(config: Config, runtime: Runtime): Promise<History> {
  const { influx_url: url, influx_database: database, influx_org: org, influx_token: token } = config;
  const retention = config.history_retention;
  if (url === undefined) return new EmbeddedHistory(privateFile(config.data_dir, 'history.db'), retention, runtime);
  const { InfluxHistory } = await import('../history/influx/influx-history.js');
  return new InfluxHistory({ url, database, org, token, retention }, runtime).watchAccess();
}
