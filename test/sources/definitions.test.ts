import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { checkReads } from '../../src/plugins/check-source.js';
import { fleetPolls } from '../../src/sources/fleet-polls.js';
import { SOURCES } from '../../src/sources/list.js';
import { instancePolls, queryPolls } from '../../src/sources/source-polls.js';
import { hideOwnCredentials } from '../aws/stand-in.js';
import { serveText } from '../support/agents.js';
import { ROOT } from '../support/basics.js';
import { openIntake } from '../support/intake.js';
import { sharedServer } from '../support/production.js';

const SOURCE = join(ROOT, 'src');
const FOLDERS = readdirSync(join(SOURCE, 'sources')).filter((name) => !name.endsWith('.ts'));

/** These speak of the same products as something else than a polled source. */
const OTHER_USES = {
  jmx: /^cloudify\/recipe\//, // It writes a document, as a user does.
  influxdb: /^history\//, // Where history is kept.
  prometheus: /^(simulate\/traces\/|api\/routes\/exporters\.ts)/, // Traces and remote write.
};

test('each folder is one source of the list', () => {
  expect(
    SOURCES.slice(0, FOLDERS.length)
      .map(({ key }) => key)
      .sort(),
  ).toEqual(FOLDERS.sort());
});

/** Tidemark itself runs on these, so their names are everywhere. Only imports of their folders are looked for. */
const COMMON_WORDS = ['redis', 'postgres', 'http'];

test.each(FOLDERS)('no code outside its folder names %s, bar the list', (key) => {
  const naming = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
    // What imports other scalers' files writes documents, as a user does.
    .filter((file) => !file.startsWith('import/'))
    .filter((file) => /\.tsx?$/.test(file) && !file.startsWith(`sources/${key}/`) && !OTHER_USES[key]?.test(file))
    .filter((file) => {
      const code = readFileSync(join(SOURCE, file), 'utf8').replace(/\/\*.*?\*\/|(?<!:)\/\/[^\n]*/gs, '');
      if (!COMMON_WORDS.includes(key)) return new RegExp(`\\b${key}\\b`).test(code);
      const imported = [...code.matchAll(/'(\.[^']+)\.js'/g)].map(([, target]) => join(dirname(file), target));
      return imported.some((target) => target.startsWith(`sources/${key}/`));
    });
  expect(naming).toEqual(['sources/list.ts']);
});

function onAws(query, endpoint) {
  hideOwnCredentials();
  return { queries: { cpu: { ...query, region: 'eu-west-1', endpoint, access_key_id: 'a', secret_access_key: 'b' } } };
}

/** A point for each hour of the last day, since the poll's clock is not the real one. */
const HOURS = Array.from({ length: 24 }, (_, ago) => (Math.floor(Date.now() / 3_600_000) - ago) * 3600);

/** A pod and its metrics in one, since every request gets the same answer. */
const MEASURED_POD = {
  metadata: { name: 'web-0' },
  spec: { containers: [{ name: 'app', resources: { requests: { cpu: '100' } } }] },
  status: { conditions: [{ type: 'Ready', status: 'True' }] },
  containers: [{ name: 'app', usage: { cpu: '7' } }],
};

const EXAMPLES = {
  cloudwatch: [
    (url) => onAws({ cloudwatch: 'Shop', metric: 'Jobs', max_age: '1d' }, url),
    { MetricDataResults: [{ StatusCode: 'Complete', Timestamps: HOURS, Values: HOURS.map(() => 7) }] },
  ],
  sqs: [
    (url) => onAws({ sqs: `${url}/1/jobs` }, url),
    { Attributes: { ApproximateNumberOfMessages: '5', ApproximateNumberOfMessagesNotVisible: '2' } },
  ],
  jmx: [(url) => ({ jmx: { url, metrics: { cpu: ['a:b=c', 'n'] } } }), [200, [{ status: 200, value: 7 }]]],
  scrape: [(url) => ({ scrape: { url } }), 'cpu 7\n'],
  prometheus: [
    (prometheus) => ({ queries: { cpu: { prometheus, query: 'cpu' } } }),
    { data: { resultType: 'scalar', result: [0, '7'] } },
  ],
  influxdb: [
    (influxdb) => ({ queries: { cpu: { influxdb, database: 'd', query: 'SELECT last(n) FROM q' } } }),
    { results: [{ series: [{ columns: ['time', 'last'], values: [[0, 7]] }] }] },
  ],
  rabbitmq: [
    (rabbitmq) => ({ queries: { cpu: { rabbitmq, queue: 'q' } } }),
    { name: 'q', messages_ready: 5, messages_unacknowledged: 2 },
  ],
  pod_metrics: [
    (server) => ({ driver: { type: 'kubernetes', name: 'web', server }, pod_metrics: { server, selector: 'app=web' } }),
    { metadata: {}, items: [MEASURED_POD] },
  ],
  http: [(http) => ({ queries: { cpu: { http } } }), '7'],
};

/** These do not speak HTTP. Each gives the address of a real server at which the query is 7. */
const REAL = {
  postgres: [
    (url) => ({
      queries: {
        cpu: { postgres: `${url.replace('http', 'postgres')}/postgres`, username: 'tidemark', query: 'SELECT 7' },
      },
    }),
    (context) => new URL(sharedServer(context, 'postgres')).host,
  ],
  redis: [
    (url) => ({ queries: { cpu: { redis: url.replace('http', 'redis'), list: 'seven' } } }),
    async (context) => {
      const client = new Redis(sharedServer(context, 'redis'));
      await client.multi().del('seven').rpush('seven', 1, 2, 3, 4, 5, 6, 7).exec();
      client.disconnect();
      return `127.0.0.1:${client.options.port}`;
    },
  ],
};

test.for(FOLDERS)('%s passes the checks that plug-ins are held to', async (key, context) => {
  const [nodeAt, answer] = EXAMPLES[key] ?? REAL[key];
  const read = async (address, outbound, signal) => {
    const { intake, topology, clock, samples } = openIntake({ node: nodeAt(`http://${address}`) });
    const services = { intake, outbound, clock, secrets: { readerFor: () => ({}) } };
    const [poll] = [instancePolls, queryPolls, fleetPolls].flatMap((polls) => [...polls(topology, services)]);
    await poll.run(signal);
    return samples[0]?.value ?? null;
  };
  const address = await (key in REAL ? answer(context) : serveText(() => answer));
  await expect(checkReads(read, { address, expected: 7 })).resolves.toBeUndefined();
});
