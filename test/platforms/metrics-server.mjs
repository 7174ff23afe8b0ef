// Stands in for metrics-server behind the API server of kubernetes.sh, in whose folder it runs.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, get } from 'node:https';
import { json } from 'node:stream/consumers';
import { podMetricsList } from './pod-usage.mjs';

const [apiPort, port] = process.argv.slice(2).map(Number);
const ROOT = '/apis/metrics.k8s.io/v1beta1';
const admin = { ca: readFileSync('chain.crt'), cert: readFileSync('admin.crt'), key: readFileSync('admin.key') };
const DISCOVERY = {
  kind: 'APIResourceList',
  apiVersion: 'v1',
  groupVersion: 'metrics.k8s.io/v1beta1',
  resources: [{ name: 'pods', singularName: '', namespaced: true, kind: 'PodMetrics', verbs: ['list'] }],
};

async function answer({ pathname, searchParams }) {
  if (pathname === ROOT) return [200, DISCOVERY];
  if (!pathname.startsWith(ROOT) || !pathname.endsWith('/pods')) return [404, {}];
  // Like metrics-server, it has no pages.
  const query = new URLSearchParams({ labelSelector: searchParams.get('labelSelector') ?? '' });
  const url = `https://127.0.0.1:${apiPort}${pathname.replace(ROOT, '/api/v1')}?${query}`;
  const [response] = await once(get(url, admin), 'response');
  const body = await json(response);
  return [response.statusCode, body.items ? podMetricsList(body.items) : body];
}

createServer({ cert: readFileSync('api.crt'), key: readFileSync('api.key') }, async (request, response) => {
  const [status, body] = await answer(new URL(request.url, 'https://stand-in')).catch(({ message }) => [
    500,
    { message },
  ]);
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}).listen(port, '127.0.0.1');
