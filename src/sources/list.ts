import { cloudwatch } from './cloudwatch/definition.js';
import type { QuerySource, SourceDefinition } from './definition.js';
import { http } from './http/definition.js';
import { influxdb } from './influxdb/definition.js';
import { jmx } from './jmx/definition.js';
import { pod_metrics } from './pod_metrics/definition.js';
import { postgres } from './postgres/definition.js';
import { prometheus } from './prometheus/definition.js';
import { rabbitmq } from './rabbitmq/definition.js';
import { redis } from './redis/definition.js';
import { scrape } from './scrape/definition.js';
import { sqs } from './sqs/definition.js';

const BUILT_IN = { jmx, scrape, prometheus, influxdb, redis, rabbitmq, postgres, http, cloudwatch, sqs, pod_metrics };

/** Each source's own type, by its key. */
export type BuiltInSources = typeof BUILT_IN;

/** The built-in sources, and then those of plug-ins. */
export const SOURCES = Object.values(BUILT_IN) as SourceDefinition[];

/** A query's source is told by its key, so no source may have a setting that is named like another source. */
export function addSource(added: QuerySource): void {
  for (const source of SOURCES) {
    if (source.key === added.key) throw new Error(`there is already a source named "${added.key}"`);
    if (source.scope !== 'node') continue;
    if (Object.hasOwn(source.shape, added.key)) throw new Error(`its name is a setting of the source "${source.key}"`);
    if (Object.hasOwn(added.shape, source.key)) throw new Error(`its setting "${source.key}" is the name of a source`);
  }
  SOURCES.push(added);
}
