import * as z from 'zod';
import { httpUrl } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { checkHttpAccess, httpAccess, interval, POLL_NOTES, type QuerySource } from '../definition.js';

const STEP = /\.((?:[^.[\]\\]|\\.)+)|\.?\[(?:(-?\d+)|"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')\]/gy;

/** The keys and indexes of a path such as `queues[0]["mail.out"].size`. Undefined where it is malformed. */
export function stepsOf(path: string): (string | number)[] | undefined {
  const text = /^\$($|[.[])/.test(path) ? path.slice(1) : path.replace(/^(?![.[])/, '.');
  const steps = [...text.matchAll(STEP)];
  if (steps.map(([whole]) => whole).join('') !== text) return undefined;
  return steps.map(([, plain, index, double, single]) =>
    index === undefined ? (plain ?? double ?? single ?? '').replace(/\\(.)/g, '$1') : Number(index),
  );
}

const shape = {
  http: orSecret(httpUrl),
  path: z
    .string()
    .max(1024)
    .refine((path) => path.length > 1024 || stepsOf(path), 'must be keys and indexes, as in queues[0]["mail.out"].size')
    .optional(),
  interval,
  ...httpAccess,
};

export type HttpSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const http: QuerySource<typeof shape> = {
  key: 'http',
  scope: 'node',
  shape,
  notes: {
    ...POLL_NOTES,
    http: 'An address that answers a GET with JSON.',
    path: 'Where the number is, as in queues[0]["mail.out"].size. Default: the whole answer.',
  },
  check: checkHttpAccess('http'),
  shown: ['path'],
  addresses: (spec) => [spec.http],
  power: () => undefined,
  load: () => import('./read.js'),
};
