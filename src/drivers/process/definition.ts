import * as z from 'zod';
import {
  COMMAND_NOTE,
  COMMAND_NOTES,
  command,
  commandSettings,
  HEALTH_NOTES,
  HOOK_NOTES,
  HOOKS_NOTE,
  hooksSchema,
  RUNS_COMMANDS,
} from '../../model/driver-parts.js';
import { stopTime, timeoutConflicts } from '../../model/driver-timeouts.js';
import { duration, mapping, positiveDuration } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import type { InstanceDefinition } from '../definition.js';

const healthPath = z.string().regex(/^\/[!-~]*$/, 'must be a URL path such as /healthz');

const healthSettings = mapping({
  path: healthPath.optional(),
  interval: positiveDuration.default(5),
  timeout: positiveDuration.default(2),
  failures: z.int().min(1).default(3),
});

const schema = mapping({
  type: z.literal('process'),
  command,
  ...commandSettings,
  health: z
    .union([healthPath.transform((path) => healthSettings.parse({ path })), healthSettings], {
      error: 'must be a URL path such as /healthz, or a mapping',
    })
    .optional(),
  start_timeout: positiveDuration.default(60),
  stop_timeout: duration.default(10),
  signal_group: z.boolean().optional(),
  hooks: hooksSchema.optional(),
});

export type ProcessDriverSpec = Revealed<z.output<typeof schema>>;
export type HealthSpec = z.output<typeof healthSettings>;

export const processDefinition: InstanceDefinition<typeof schema> = {
  type: 'process',
  scales: 'instances',
  schema,
  notes: {
    process: {
      keys: {
        type: "process runs a command for each instance, on the server's machine.",
        command: `Stays in the foreground, and listens on $PORT. ${COMMAND_NOTE}`,
        ...COMMAND_NOTES,
        health: 'A path such as /healthz, or the settings of a check. Without it, lasting half a second is healthy.',
        start_timeout: 'How long a new process has to become healthy.',
        stop_timeout: 'From SIGTERM to SIGKILL.',
        signal_group: "With false, the command's children get SIGTERM only once it has ended. Default: true.",
        hooks: HOOKS_NOTE,
      },
    },
    health: { keys: { path: 'Healthy below status 400. Without a path, an open port is healthy.', ...HEALTH_NOTES } },
    hooks: { keys: HOOK_NOTES },
  },
  starter: `type: process # one process for each instance, on the server's machine
# Put your service here. It stays in the foreground, and listens on $PORT.
command: [node, -e, "require('http').createServer((_, reply) => reply.end('ok')).listen(process.env.PORT, '127.0.0.1')"]
health: / # a process that stops answering here is replaced`,
  power: () => RUNS_COMMANDS,
  tiedToMachine: () => 'the process driver needs one server and no other replica or worker; use script or webhook',
  conflicts: timeoutConflicts,
  stopTime,
  supervised: true,
  detached: true,
  // Ending a process stays possible whatever has become of the rights and the secrets. Only its hook needs them.
  alwaysAllowed: ['stop'],
  calls: () => ({ operations: ['start', 'stop'] }),
  load: async () => (await import('./driver.js')).processDriver,
};
