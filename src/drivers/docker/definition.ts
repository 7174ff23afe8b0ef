import * as z from 'zod';
import {
  COMMAND_NOTE,
  type Conflict,
  command,
  commandSettings,
  HEALTH_NOTES,
  HOOK_NOTES,
  HOOKS_NOTE,
  hooksSchema,
  type NodeLimits,
  pem,
  REQUEST_TIMEOUT_NOTE,
  RUNS_COMMANDS,
} from '../../model/driver-parts.js';
import { stopTime, timeoutConflicts } from '../../model/driver-timeouts.js';
import { duration, mapping, plainText, positiveDuration, scalarText } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import type { InstanceDefinition } from '../definition.js';

const containerPort = z
  .union([z.int(), z.string()], { error: 'must be a port such as 8080 or 8125/udp' })
  .transform((given, context) => {
    const [, port, protocol = 'tcp'] = /^([1-9]\d{0,4})(?:\/(tcp|udp))?$/.exec(String(given)) ?? [];
    if (!(Number(port) <= 65_535))
      context.addIssue("must be the container's port, such as 8080 or 8125/udp; Docker picks the host's");
    return `${port}/${protocol}`;
  });

/** Docker refuses a shorter one. */
const checkDuration = duration.refine((seconds) => seconds >= 0.001, 'must be at least 1ms');

const schema = mapping({
  type: z.literal('docker'),
  image: z
    .string()
    .max(512)
    .regex(/^(?!.*(?:\.\.|\/[./]))[A-Za-z0-9][\w.:/-]*(@sha256:[0-9a-f]{64})?$/, 'must be an image such as nginx:1.27'),
  pull: z.enum(['missing', 'always', 'never']).default('missing'),
  registry: mapping({ username: orSecret(scalarText), password: orSecret(scalarText) }).optional(),
  command: command.optional(),
  env: commandSettings.env,
  labels: z
    .record(z.string().regex(/^(?!tidemark\.)[\w./-]+$/, 'is not a label name, or begins with "tidemark."'), scalarText)
    .default({}),
  ports: z.array(containerPort).default([]),
  publish_on: z.union([z.ipv4(), z.ipv6()], { error: 'must be an IP address' }).optional(),
  network: plainText.min(1).optional(),
  volumes: z
    .array(plainText.regex(/^[^:]+:\/[^:]*(:[\w,]+)?$/, 'must be SOURCE:/path, or SOURCE:/path:ro'))
    .default([]),
  user: scalarText.optional(),
  memory_mb: z
    .int()
    .min(6)
    .max(2 ** 30)
    .optional(),
  cpus: z.number().min(0.01).max(10_000).optional(),
  health: mapping({
    command,
    interval: checkDuration.default(5),
    timeout: checkDuration.default(2),
    failures: z.int().min(1).default(3),
  }).optional(),
  start_timeout: checkDuration.default(60),
  stop_timeout: duration.default(10),
  hooks: hooksSchema.optional(),
  host: z
    .string()
    .refine(
      (host) =>
        /^unix:\/\/\/[^\0]+$/.test(host) ||
        (/^tcp:\/\/[^/@?#]+\/?$/.test(host) && URL.canParse(`http${host.slice(3)}`)),
      'must be unix:///path/to/socket or tcp://host:port',
    )
    .optional(),
  tls: mapping({ ca: pem.optional(), cert: pem, key: pem }).optional(),
  request_timeout: positiveDuration.default(30),
  status_interval: positiveDuration.default(5),
}).refine(({ host, tls }) => !tls || host?.startsWith('tcp:'), { path: ['tls'], error: 'needs a tcp:// host' });

export type DockerDriverSpec = Revealed<z.output<typeof schema>>;

function portConflicts({ network, ports: [port] }: z.output<typeof schema>, { instances }: NodeLimits): Conflict[] {
  if (network !== 'host' || port === undefined || instances.max < 2) return [];
  const message = `on the host's network only one instance can have port ${port}; set max to 1, or leave "network: host" out, and Docker gives each its own`;
  return [{ path: ['driver', 'network'], message, refused: instances.initial > 1 }];
}

export const dockerDefinition: InstanceDefinition<typeof schema> = {
  type: 'docker',
  scales: 'instances',
  schema,
  notes: {
    docker: {
      keys: {
        type: 'docker runs a container for each instance.',
        image: 'Such as nginx:1.27.',
        pull: 'When to pull the image.',
        registry: 'Credentials for the pull.',
        command: `In place of the image's own. ${COMMAND_NOTE}`,
        env: "The container's environment variables.",
        labels: "The container's labels.",
        ports: "The container's ports, such as 8080 or 8125/udp. Each is published on a port that Docker picks.",
        publish_on: 'The address to publish on. Default: loopback for an engine on this machine, else every address.',
        network: 'The network to join.',
        volumes: 'Each is SOURCE:/path, or SOURCE:/path:ro.',
        user: 'The user to run as.',
        memory_mb: 'The most memory for each container.',
        cpus: 'The most CPUs for each container.',
        health: "A check in place of the image's HEALTHCHECK.",
        start_timeout: 'How long a new container has to become healthy.',
        stop_timeout: 'From the stop signal to SIGKILL.',
        hooks: HOOKS_NOTE,
        host: "unix:///path or tcp://host:port. Default: the server's DOCKER_HOST, else Docker's usual socket.",
        tls: 'A client certificate, for a tcp:// host.',
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_interval: 'The time between looks for containers that have died.',
      },
    },
    health: {
      keys: { command: `Runs in the container, and is healthy with status 0. ${COMMAND_NOTE}`, ...HEALTH_NOTES },
    },
    hooks: { keys: HOOK_NOTES },
    registry: { keys: { username: "The registry's user.", password: 'Their password or token.' } },
    tls: {
      keys: { ca: 'The PEM certificate to trust.', cert: "The client's certificate, as PEM.", key: 'Its key, as PEM.' },
    },
  },
  starter: `type: docker # one container for each instance, on the server's Docker engine
image: nginx:1.27 # put your image here
ports: [80] # each is published on a port that Docker picks`,
  shown: ['image', 'pull', 'ports'],
  // An engine that asks for no certificate trusts whoever can reach it, and that is the server.
  power: ({ tls, hooks }) => (tls ? hooks && RUNS_COMMANDS : "runs containers with the server's own access to Docker"),
  conflicts: (spec, node) => [...timeoutConflicts(spec, node), ...portConflicts(spec, node)],
  stopTime,
  tiedToMachine: ({ host }) =>
    host?.startsWith('tcp:')
      ? undefined
      : 'with other replicas or workers, the docker driver needs a tcp:// host that they all reach',
  address: ({ host }) => ({ host }),
  elsewhere: 'another Docker host',
  calls: (spec) => ({ operations: ['create', 'start', 'stop', 'delete'], watchInterval: spec.status_interval }),
  load: async () => (await import('./driver.js')).dockerDriver,
};
