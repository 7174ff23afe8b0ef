import { type Notes, someKeyOf } from '../model/notes.js';

const MOMENT = 'a duration from the start, or a time such as 2026-01-05T08:00:00Z';
const range = { keys: { min: 'The least that passes.', max: 'The most that passes.' }, rule: someKeyOf('min', 'max') };

export const TEST_NOTES: Notes = {
  test_file: {
    keys: {
      document: 'The path of a document or recipe, relative to this file, or the document itself.',
      groups: 'The path of a file of groups, or the groups themselves, attached as by "groups attach".',
      tests: 'Each test starts afresh, on one node.',
    },
  },
  tests: {
    rule: someKeyOf('expect', 'actions', 'heals'),
    keys: {
      name: 'What it shows.',
      node: 'The node to test. Default: the only one with policies.',
      initial: "The count at the start. Default: the document's.",
      start: 'The time at the start, which matters to schedules. The default is a Monday.',
      interval: 'The time between samples.',
      boot: 'From ordering an instance until it serves and reports.',
      duration: 'How long it runs. Default: to the last value or expectation.',
      series: 'The samples to feed.',
      expect: 'What must hold at given moments.',
      actions: 'Every change of count, in order. An empty list says that nothing happens.',
      heals: 'Every heal, in order. An empty list says that there is none.',
    },
  },
  series: {
    keys: {
      metric: "The metric's name.",
      of: {
        description: 'Who sends it: each instance, all in equal shares, the node, or one instance by name.',
        examples: ['each', 'total', 'node'],
      },
      values: 'Terms with spaces between: 50, 50x10, 50x5m, 0+5x20, or _x5 for silence.',
      counter: 'The values are rates a second, and what is sent is their running sum.',
    },
  },
  expect: {
    rule: someKeyOf('count', 'serving', 'reasons', 'not_reasons', 'says'),
    keys: {
      at: `When to check: ${MOMENT}.`,
      until: 'Check every second from "at" to here.',
      dry_run: 'A dry-run group, whose count and reasons are checked in place of the live ones.',
      count: 'The count, with instances that still boot: a number or a range.',
      serving: 'The instances that have booted: a number or a range.',
      reasons: 'Reason codes that must be present.',
      not_reasons: 'Reason codes that must be absent.',
      says: 'Text that the explanation must contain.',
    },
  },
  count: range,
  serving: range,
  heals: { keys: { at: `When it starts: ${MOMENT}.`, instance: 'The instance that is built again.' } },
  actions: { keys: { at: `When it happens: ${MOMENT}.`, from: 'The count before.', to: 'The count after.' } },
};
