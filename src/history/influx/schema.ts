import { LIMITS } from '../../model/limits.js';
import type { SeriesRef } from '../../model/sample.js';
import type { HistoryQuery } from '../history.js';
import { splitBucket } from './bucket.js';

/* How a sample is spelled in line protocol and asked for in InfluxQL. The dashboards in grafana/ rely on it too. */

const MEASUREMENT = 'tidemark';
/** InfluxDB's times and durations are signed 64-bit nanoseconds, which end at about 9.2e9 seconds. */
const MOST_SECONDS = 9e9;
const SHORTEST_RETENTION = 3600;

const NEEDS_CARE = /[\\%,= \p{Cc}]/u;
/** Line protocol has no escape for a newline or a last backslash. A "%" changes only where it could be misread. */
const UNWRITABLE = /[\\\p{Cc}]|%(?=[0-9A-F]{2})/gu;

function encodeName(name: string): string {
  return name.replace(UNWRITABLE, (found) => `%${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

export function decodeName(tag: string): string {
  return tag.replace(/%([0-9A-F]{2})/g, (_found, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function tagValue(name: string): string {
  return NEEDS_CARE.test(name) ? encodeName(name).replace(/[,= ]/g, '\\$&') : name;
}

function identifier(name: string): string {
  return `"${name.replace(/["\\]/g, '\\$&')}"`;
}

function literal(name: string): string {
  return `'${encodeName(name).replaceAll("'", "\\'")}'`;
}

/** As text, since `time * 1e9` would round. A time must come back exactly, or a refill would double its sample. */
export function nanoseconds(time: number): string {
  const bounded = Math.min(Math.max(time, 0), MOST_SECONDS);
  const whole = Math.floor(bounded);
  return `${whole}${String(Math.min(999_999_999, Math.round((bounded - whole) * 1e9))).padStart(9, '0')}`;
}

/** Reads `2026-01-02T03:04:05.678901234Z`. Asked for as a number, the time would be rounded by JSON.parse. */
export function parseTime(text: string): number {
  return Date.parse(`${text.slice(0, 19)}Z`) / 1000 + Number(text.slice(19, -1));
}

/** A line up to its value. The tags are in InfluxDB's own order, which saves it a sort. */
export function lineStart({ tenant, deployment, node, instance, metric }: SeriesRef): string {
  const tags = Object.entries({ deployment, instance, metric, node, tenant }).flatMap(([tag, name]) =>
    name ? `${tag}=${tagValue(name)}` : [],
  );
  // Joining makes one flat string, which is quick to copy.
  return [[MEASUREMENT, ...tags].join(), 'value='].join(' ');
}

export function selectStatement({ tenant, deployment, node, instance, metrics, from, to, step }: HistoryQuery): string {
  const conditions = Object.entries({ tenant, deployment, node, instance }).flatMap(([tag, name]) =>
    name === undefined ? [] : `"${tag}" = ${literal(name)}`,
  );
  if (metrics) conditions.push(`(${metrics.map((metric) => `"metric" = ${literal(metric)}`).join(' OR ')})`);
  conditions.push(`time >= ${nanoseconds(from)}`, `time <= ${nanoseconds(to)}`);
  const series = '"node", "instance", "metric"';
  return [
    `SELECT ${step ? 'mean("value")' : '"value"'} FROM "${MEASUREMENT}" WHERE ${conditions.join(' AND ')}`,
    `GROUP BY ${step ? `time(${Math.min(step, MOST_SECONDS)}s), ${series} fill(none)` : series}`,
    `LIMIT ${LIMITS.pointsPerQuery + 1}`,
  ].join(' ');
}

export function createDatabaseStatement(database: string, retention: number): string {
  const seconds = Math.ceil(Math.min(Math.max(retention, SHORTEST_RETENTION), MOST_SECONDS));
  const { db, rp } = splitBucket(database);
  return `CREATE DATABASE ${identifier(db)} WITH DURATION ${seconds}s${rp ? ` NAME ${identifier(rp)}` : ''}`;
}
