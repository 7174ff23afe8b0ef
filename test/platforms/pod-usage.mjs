/* What the stand-ins for metrics-server say of a pod: whatever a test has put in this annotation of it. */

export const USAGE = 'test.tidemark.invalid/usage';

/** The annotation is JSON: `containers` has each one's usage by name, and `age` is the seconds since it was measured. */
export function podMetricsList(pods) {
  const items = pods.flatMap(({ metadata: { name, namespace, labels, annotations } }) => {
    if (!annotations?.[USAGE]) return [];
    const { containers, age = 5 } = JSON.parse(annotations[USAGE]);
    return {
      metadata: { name, namespace, labels },
      timestamp: new Date(Date.now() - age * 1000).toISOString().replace(/\.\d+/, ''),
      window: '15.012s',
      containers: Object.entries(containers).map(([container, usage]) => ({ name: container, usage })),
    };
  });
  return { kind: 'PodMetricsList', apiVersion: 'metrics.k8s.io/v1beta1', metadata: {}, items };
}
