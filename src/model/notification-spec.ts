import * as z from 'zod';
import { httpHeaders } from './driver-parts.js';
import { duration, httpUrl, mapping } from './schema-parts.js';
import { orSecret } from './secret-text.js';

const USUAL_KINDS = ['action', 'failure', 'at_max', 'blind'] as const;
const NOTICE_KINDS = [
  ...USUAL_KINDS,
  'source_failing',
  'capacity_missing',
  'count_uncertain',
  'flapping',
  'crash_loop',
  'stalled',
  'over_budget',
] as const;
const MOST_RECEIVERS = 10;

const receiver = mapping({
  url: orSecret(httpUrl),
  headers: httpHeaders,
  events: z
    .array(z.enum(NOTICE_KINDS))
    .min(1)
    .default([...USUAL_KINDS]),
  /** How long a node's condition must last before it is sent. */
  after: duration.default(300),
});

export const notificationsSchema = z.array(receiver).max(MOST_RECEIVERS);

export type NoticeKind = (typeof NOTICE_KINDS)[number];
export type ReceiverSpec = z.output<typeof receiver>;
