/* Other scalers' files, as objects. */

export const hpa = (spec, apiVersion = 'autoscaling/v2', metadata = {}) => ({
  apiVersion,
  kind: 'HorizontalPodAutoscaler',
  metadata: { name: 'web', namespace: 'shop', ...metadata },
  spec: {
    scaleTargetRef: { apiVersion: 'apps/v1', kind: 'Deployment', name: 'web' },
    minReplicas: 2,
    maxReplicas: 30,
    ...spec,
  },
});

export const CPU = {
  type: 'Resource',
  resource: { name: 'cpu', target: { type: 'Utilization', averageUtilization: 60 } },
};

export const external = (name, averageValue) => ({
  type: 'External',
  external: { metric: { name }, target: { type: 'AverageValue', averageValue } },
});

export const WORKLOAD = {
  apiVersion: 'apps/v1',
  kind: 'Deployment',
  metadata: { name: 'web', namespace: 'shop' },
  spec: {
    replicas: 4,
    template: { spec: { containers: [{ name: 'app', resources: { requests: { cpu: '250m' } } }] } },
  },
};

export const scaledObject = (triggers, spec = {}, metadata = {}) => ({
  apiVersion: 'keda.sh/v1alpha1',
  kind: 'ScaledObject',
  metadata: { name: 'web', ...metadata },
  spec: { scaleTargetRef: { name: 'web' }, maxReplicaCount: 30, triggers, ...spec },
});

export const authentication = (...parameters) => ({
  apiVersion: 'keda.sh/v1alpha1',
  kind: 'TriggerAuthentication',
  metadata: { name: 'login' },
  spec: { secretTargetRef: parameters.map((parameter) => ({ parameter, name: 'vault', key: parameter })) },
});

export const PROMETHEUS = { serverAddress: 'http://127.0.0.1:9090', query: 'sum(rate(hits[1m]))', threshold: '35' };

const arn = (name) => `arn:aws:autoscaling:eu-west-1:1:scalingPolicy:${name}`;

export const group = (keys = {}) => ({
  AutoScalingGroups: [
    {
      AutoScalingGroupName: 'web',
      LaunchTemplate: { LaunchTemplateName: 'web-image' },
      VPCZoneIdentifier: 'subnet-1',
      MinSize: 2,
      MaxSize: 20,
      DesiredCapacity: 10,
      DefaultCooldown: 120,
      ...keys,
    },
  ],
});

export const policy = (PolicyName, keys) => ({
  ScalingPolicies: [{ AutoScalingGroupName: 'web', PolicyName, PolicyARN: arn(PolicyName), ...keys }],
});

export const tracking = (keys = {}) =>
  policy('cpu', {
    PolicyType: 'TargetTrackingScaling',
    TargetTrackingConfiguration: {
      PredefinedMetricSpecification: { PredefinedMetricType: 'ASGAverageCPUUtilization' },
      TargetValue: 60,
      ...keys,
    },
  });

/** Each step is [lower bound, upper bound, adjustment]. */
export const steps = (name, AdjustmentType, ...list) =>
  policy(name, {
    PolicyType: 'StepScaling',
    AdjustmentType,
    StepAdjustments: list.map(([MetricIntervalLowerBound, MetricIntervalUpperBound, ScalingAdjustment]) => ({
      MetricIntervalLowerBound,
      MetricIntervalUpperBound,
      ScalingAdjustment,
    })),
  });

export const alarm = (policyName, ComparisonOperator, Threshold, keys = {}) => ({
  MetricAlarms: [
    {
      AlarmName: `${policyName}-alarm`,
      AlarmActions: [arn(policyName)],
      Namespace: 'AWS/EC2',
      MetricName: 'CPUUtilization',
      Dimensions: [{ Name: 'AutoScalingGroupName', Value: 'web' }],
      Statistic: 'Average',
      Period: 60,
      EvaluationPeriods: 2,
      ComparisonOperator,
      Threshold,
      ...keys,
    },
  ],
});

export const actions = (list) => ({
  ScheduledUpdateGroupActions: Object.entries(list).map(([ScheduledActionName, keys]) => ({
    AutoScalingGroupName: 'web',
    ScheduledActionName,
    ...keys,
  })),
});

const BEHAVIOR = {
  scaleUp: {
    stabilizationWindowSeconds: 30,
    selectPolicy: 'Min',
    policies: [
      { type: 'Pods', value: 2, periodSeconds: 60 },
      { type: 'Percent', value: 50, periodSeconds: 30 },
    ],
  },
  scaleDown: { stabilizationWindowSeconds: 600, policies: [{ type: 'Percent', value: 10, periodSeconds: 60 }] },
};
const login = { authenticationRef: { name: 'login' } };

/** Sets of files that between them take most ways through the converters. */
export const SAMPLES = [
  [
    hpa({
      behavior: BEHAVIOR,
      metrics: [
        CPU,
        external('lag', '30'),
        {
          type: 'Pods',
          pods: {
            metric: { name: 'rps', selector: { matchLabels: { verb: 'GET' } } },
            target: { type: 'AverageValue', averageValue: '1k' },
          },
        },
        {
          type: 'Object',
          object: {
            metric: { name: 'wait' },
            describedObject: { kind: 'Ingress', name: 'main' },
            target: { type: 'Value', value: '100m' },
          },
        },
      ],
    }),
    WORKLOAD,
  ],
  [
    scaledObject(
      [
        {
          type: 'prometheus',
          name: 'hits',
          metadata: { ...PROMETHEUS, activationThreshold: '3', authModes: 'bearer' },
          ...login,
        },
        {
          type: 'redis',
          metadata: {
            address: 'cache:6379',
            listName: 'jobs',
            listLength: '7',
            databaseIndex: '2',
            passwordFromEnv: 'PASS',
          },
        },
        {
          type: 'kafka',
          metricType: 'Value',
          metadata: { topic: 'orders', lagThreshold: '50', bootstrapServers: 'kafka:9092' },
        },
        {
          type: 'cron',
          metadata: { timezone: 'Europe/Berlin', start: '0 8 * * *', end: '0 18 * * *', desiredReplicas: '5' },
        },
        { type: 'memory', metricType: 'Utilization', metadata: { value: '70' } },
      ],
      {
        minReplicaCount: 2,
        idleReplicaCount: 0,
        pollingInterval: 10,
        cooldownPeriod: 120,
        fallback: { failureThreshold: 3, replicas: 6 },
        advanced: { horizontalPodAutoscalerConfig: { behavior: BEHAVIOR } },
      },
    ),
    authentication('bearerToken'),
  ],
  [
    group(),
    tracking(),
    steps('grow', 'ChangeInCapacity', [0, 10, 1], [10, undefined, 3]),
    alarm('grow', 'GreaterThanThreshold', 70),
    policy('shrink', { AdjustmentType: 'PercentChangeInCapacity', ScalingAdjustment: -10, Cooldown: 200 }),
    alarm('shrink', 'LessThanThreshold', 5, { Namespace: 'Shop', MetricName: 'Backlog', Statistic: 'Sum' }),
    actions({ sale: { StartTime: '2030-11-27T06:00:00Z', MinSize: 8, DesiredCapacity: 12 } }),
  ],
];
