import { CPU, external, hpa, PROMETHEUS } from './inputs.js';

const described = { kind: 'Service', name: 'front' };
const behavior = { scaleUp: { policies: [{ type: 'Pods', value: 1, periodSeconds: 60 }] } };
const current = [
  { type: 'Resource', resource: { name: 'memory', target: { type: 'AverageValue', averageValue: '1.5Gi' } } },
  { type: 'Pods', pods: { metric: { name: 'rps' }, target: { type: 'AverageValue', averageValue: '500m' } } },
  {
    type: 'Object',
    object: { metric: { name: 'wait' }, describedObject: described, target: { type: 'Value', value: '2k' } },
  },
  external('lag', '1e2'),
];
const old = [
  { type: 'Resource', resource: { name: 'memory', targetAverageValue: '1536Mi' } },
  { type: 'Pods', pods: { metricName: 'rps', targetAverageValue: 0.5 } },
  { type: 'Object', object: { metricName: 'wait', target: described, targetValue: 2000 } },
  { type: 'External', external: { metricName: 'lag', targetAverageValue: 100 } },
];
const annotations = {
  'autoscaling.alpha.kubernetes.io/behavior':
    '{"ScaleUp":{"SelectPolicy":null,"Policies":[{"Type":"Pods","Value":1,"PeriodSeconds":60}]}}',
};
/** One HPA, as each version has it. */
export const VERSIONS = [
  hpa({ metrics: [...current, CPU], behavior }),
  hpa({ metrics: [...current, CPU], behavior }, 'autoscaling/v2beta2'),
  hpa(
    { metrics: [...old, { type: 'Resource', resource: { name: 'cpu', targetAverageUtilization: 60 } }] },
    'autoscaling/v2beta1',
    { annotations },
  ),
  hpa({ targetCPUUtilizationPercentage: 60 }, 'autoscaling/v1', {
    annotations: { ...annotations, 'autoscaling.alpha.kubernetes.io/metrics': JSON.stringify(old) },
  }),
];

export const secret = (get_secret) => ({ get_secret });

/** A trigger's type and metadata; then the figure that its policy reads, its target and its query. */
export const TRIGGERS = [
  [
    'aws-sqs-queue',
    {
      queueURL: 'https://sqs.example/1/mail',
      awsRegion: 'eu-west-1',
      scaleOnInFlight: 'false',
      awsAccessKeyIDFromEnv: 'KEY',
      awsSecretAccessKey: 'hunter2',
    },
    '.waiting',
    5,
    {
      sqs: 'https://sqs.example/1/mail',
      region: 'eu-west-1',
      access_key_id: secret('web.KEY'),
      secret_access_key: secret('web.0.awsSecretAccessKey'),
    },
  ],
  [
    'aws-cloudwatch',
    {
      namespace: 'Shop',
      metricName: 'Jobs',
      dimensionName: 'Queue;Stage',
      dimensionValue: 'mail;live',
      metricStat: 'Sum',
      metricStatPeriod: '60',
      metricEndTimeOffset: '120',
      targetMetricValue: '2.5',
      awsRegion: 'eu-west-1',
    },
    '',
    2.5,
    {
      cloudwatch: 'Shop',
      metric: 'Jobs',
      dimensions: { Queue: 'mail', Stage: 'live' },
      statistic: 'Sum',
      period: '1m',
      delay: '2m',
      max_age: '7m',
      region: 'eu-west-1',
    },
  ],
  [
    'prometheus',
    { ...PROMETHEUS, authModes: 'basic', customHeaders: 'X-Scope-OrgID=a,X-Key=hunter2' },
    '',
    35,
    {
      prometheus: PROMETHEUS.serverAddress,
      query: PROMETHEUS.query,
      username: secret('vault.username'),
      password: secret('vault.password'),
      headers: { 'X-Scope-OrgID': 'a', 'X-Key': secret('web.0.X-Key_header') },
    },
  ],
  [
    'metrics-api',
    { url: 'http://shop/s?key=hunter2', valueLocation: 'queues.0.mail\\.out.#', targetValue: '2.5' },
    '',
    2.5,
    { http: secret('web.0.address'), path: 'queues[0]["mail.out"].length' },
  ],
  [
    'redis',
    { hostFromEnv: 'HOST', port: '6380', enableTLS: 'true', listName: 'jobs', password: 'hunter2' },
    '',
    5,
    {
      redis: { concat: ['rediss://', secret('web.HOST'), ':', '6380'] },
      list: 'jobs',
      username: secret('vault.username'),
      password: secret('web.0.password'),
    },
  ],
  [
    'redis-sentinel-streams',
    {
      addresses: 'a:1, b:2',
      sentinelMaster: 'main',
      databaseIndex: '3',
      stream: 's',
      consumerGroup: 'g',
      lagCount: '9',
    },
    '.waiting',
    9,
    {
      redis: 'redis+sentinel://a:1,b:2/main/3',
      stream: 's',
      group: 'g',
      username: secret('vault.username'),
      password: secret('vault.password'),
    },
  ],
  [
    'rabbitmq',
    { host: 'amqp://guest:hunter2@mq:5672/a%2Fb', queueName: 'mail', mode: 'QueueLength', value: '8' },
    '.waiting',
    8,
    {
      rabbitmq: 'http://mq:15672',
      vhost: 'a/b',
      queue: 'mail',
      username: secret('vault.username'),
      password: secret('vault.password'),
    },
  ],
  [
    'postgresql',
    {
      host: 'db',
      port: '5433',
      userName: 'reader',
      dbName: 'shop',
      sslmode: 'disable',
      query: 'SELECT 1',
      targetQueryValue: '4',
    },
    '',
    4,
    {
      postgres: 'postgres://db:5433/shop?sslmode=disable',
      query: 'SELECT 1',
      username: 'reader',
      password: secret('vault.password'),
    },
  ],
  [
    'influxdb',
    {
      serverURL: 'http://flux',
      influxVersion: '3',
      database: 'd',
      query: 'SELECT last(n) FROM q',
      authToken: 'hunter2',
      thresholdValue: '6',
    },
    '',
    6,
    { influxdb: 'http://flux', database: 'd', query: 'SELECT last(n) FROM q', token: secret('web.0.authToken') },
  ],
];
