import type { Notes } from '../model/notes.js';
import { queryNotes } from '../model/query-spec.js';
import { KEYED_SOURCES } from '../model/source-spec.js';

/** Keys that mean the same wherever they stand. */
export const ANYWHERE = {
  get_secret: 'The key of a secret, which is read each time it is needed.',
  concat: 'Text and secrets, joined.',
};

const NODE_NOTES: Notes = {
  document: {
    keys: {
      deployment: "The deployment's name.",
      description: 'Free text.',
      nodes: { description: 'By name, the services to run and scale.', minProperties: 1 },
      groups: 'By name, the policy groups that decide the counts.',
      templates: 'Graphite path templates such as servers.<host>.<metric>, tried before the built-in ones.',
      metric_tags: "Tags whose values are appended to the metric's name, so that cpu0 and cpu1 stay apart.",
      labels: 'The labels, tags or attributes that say where a sample belongs, where they have other names.',
      notifications: 'Webhooks that are told of actions, failures, and nodes that are stuck at max or blind.',
    },
  },
  nodes: {
    keys: {
      instances: 'The first count, and the bounds that policies and operators stay within.',
      elastic: 'With false, scaling policies and set-instances are refused.',
      warmup: "Samples count from an instance's start plus this.",
      driver: 'What makes and removes instances, or sets their count.',
      depends_on: 'Nodes that are installed before this one, and uninstalled after it.',
      timeout: 'How long an execution on this node may take.',
      retries: 'How often a failed driver call is tried again.',
      retry_interval: 'The wait before the first retry. It doubles after each, up to a minute.',
      scale_in: 'Which instances a scale-in removes: the idle ones first, and then the least busy.',
      hosts: "An agent's host name to instance, or a list of host patterns whose every match is an instance.",
      ...Object.fromEntries(KEYED_SOURCES.map(({ key, description }) => [key, description])),
      queries: 'By name, node-level metrics that are polled from a queue, a database or another server.',
    },
  },
  instances: {
    keys: {
      initial: 'The count to install with. Default: min, or 1.',
      min: 'The lowest count. Default: 1. 0 needs a policy on a node-level metric, or a schedule.',
      max: 'The highest count. Default: initial.',
    },
  },
  scale_in: {
    keys: {
      busy: 'A metric of each instance, such as its jobs in progress. 0 is idle.',
      only_idle: 'With true, an instance that is busy, or has no fresh value, is never removed.',
      stale_after: 'The age from which a value says nothing.',
    },
  },
  labels: {
    keys: {
      deployment: "The label that holds the deployment's name.",
      node: "The label that holds the node's name.",
      instance: "The label that holds the instance's name.",
    },
  },
  notifications: {
    keys: {
      url: "A webhook's address, such as Slack's.",
      headers: 'Sent with each call.',
      events: 'What to send.',
      after: 'How long a node must stay at its maximum, or blind, before that is sent.',
    },
  },
};

export function nodeNotes(): Notes {
  return Object.assign({ queries: queryNotes() }, NODE_NOTES, ...KEYED_SOURCES.map(({ notes }) => notes));
}
