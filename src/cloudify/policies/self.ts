import type { Json, JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';
import type { EventRequest } from './judge.js';

/** The triggering event, with the fields that Cloudify gives it. */
export function eventOf({ signal, diagnose }: EventRequest, deployment: string): JsonObject {
  if (diagnose === undefined) return {};
  const { nodeName, member, metric, service, time, value } = signal;
  const [collector = '', ...path] = metric.split('.');
  return {
    deployment_id: deployment,
    node_name: nodeName,
    node_id: member?.instance ?? null,
    host: member?.host ?? null,
    service,
    name: collector,
    path: path.join('_'),
    metric: value ?? null,
    // Samples have no type or unit. These are what Diamond sends for everything but counters.
    type: 'GAUGE',
    unit: '',
    time,
    diagnose,
    state: 'triggering_state',
  };
}

function resolve(value: Json, event: JsonObject): Json {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => resolve(item, event));
  const path = value.get_property;
  const isSelf = Object.keys(value).length === 1 && Array.isArray(path) && path.length === 2 && path[0] === 'SELF';
  return isSelf ? (own(event, String(path[1])) ?? null) : resolveSelf(value, event);
}

/** Puts the event's fields in place of each `{ get_property: [SELF, field] }`, at any depth. */
export function resolveSelf(parameters: JsonObject, event: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(parameters).map(([key, value]) => [key, resolve(value, event)]));
}
