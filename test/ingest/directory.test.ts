import { expect, test } from 'vitest';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { Directory, OUT_OF_SCOPE } from '../../src/ingest/matching/directory.js';
import { specOf } from '../support/documents.js';

const none = { type: 'none' };
const directory = new Directory();
atOnce(
  directory.follow(
    specOf({
      deployment: 'shop',
      templates: ['prod.*.<host>.<metric>', 'queues.<node>.<metric>', 'apps.<node>.<host>.<metric>'],
      metric_tags: ['cpu'],
      nodes: {
        web: { driver: none, hosts: { 'Alpha.example.com': 'web_1', gamma: 'web_9' } },
        api: { driver: { type: 'webhook', url: 'http://127.0.0.1/' }, hosts: ['api-*-eu'] },
        jobs: { driver: { type: 'webhook', url: 'http://127.0.0.1/' } },
      },
    }),
    [
      { node: 'web', instance: 'web_1', properties: {} },
      { node: 'web', instance: 'web_2', properties: { host: 'beta' } },
    ],
  ),
);
atOnce(
  directory.follow(specOf({ deployment: 'blog', nodes: { web: { driver: none } } }), [
    { node: 'web', instance: 'web_1', properties: {} },
  ]),
);

function match(name, within?) {
  const reported =
    typeof name === 'string'
      ? { kind: 'path', path: name }
      : { kind: 'labels', metric: 'm', labels: new Map(Object.entries(name)) };
  const found = directory.match(reported, within);
  return typeof found === 'function'
    ? found()
    : `${found.deployment}/${found.node}/${found.instance ?? ''}/${found.metric}`;
}

test.each([
  ['shop.web.web_1.cpu.total.user', 'shop/web/web_1/cpu.total.user'],
  ['shop.vm_ab12.web.web_1.cpu.total', 'shop/web/web_1/cpu.total'],
  ['shop.web.depth', 'shop/web//depth'],
  ['shop.web._.queue.depth', 'shop/web//queue.depth'],
  ['shop.web.beta.cpu', 'shop/web/web_2/cpu'],
  ['shop.api.pod-x7.cpu', 'shop/api/pod-x7/cpu'],
  ['servers.beta.cpu.total.user', 'shop/web/web_2/cpu.total.user'],
  ['collectd.alpha_example_com.load.load.shortterm', 'shop/web/web_1/load.load.shortterm'],
  ['api-12-eu.cpu.user', 'shop/api/api-12-eu/cpu.user'],
  ['prod.eu.web_1.mem', 'shop/web/web_1/mem'],
  ['queues.web.depth', 'shop/web//depth'],
  [{ host: 'alpha.example.com', cpu: 'cpu0' }, 'shop/web/web_1/m.cpu0'],
  [{ deployment: 'shop', node: 'web', host: 'broker' }, 'shop/web//m'],
  [{ deployment: 'shop', node: 'api', host: 'anything' }, 'shop/api//m'],
  [{ deployment: 'shop', node: 'api', host: 'api-3-eu' }, 'shop/api/api-3-eu/m'],
  [{ deployment: 'shop', node: 'jobs', host: 'anything' }, 'shop/jobs/anything/m'],
  [{ host: 'alpha.example.com:9100' }, 'shop/web/web_1/m'],
  [{ deployment: 'shop', node: 'web', host: 'Beta:9100' }, 'shop/web/web_2/m'],
  [{ deployment: 'shop', node: 'web', host: 'broker:5672' }, 'shop/web//m'],
  [{ deployment: 'blog', instance: 'web_1' }, 'blog/web/web_1/m'],
])('%j is %s', (name, place) => {
  expect(match(name)).toBe(place);
});

test.each([
  ['shpo.web.web_1.cpu', 'there is no deployment "shpo"; did you mean "shop"?'],
  ['shop.wbe.web_1.cpu', '"shop" has no node "wbe"; did you mean "web"?'],
  ['shop.web.web_3.cpu', 'node "web" has no instance "web_3"; it has web_1, web_2'],
  ['servers.delta.cpu', 'no instance has the host name "delta"'],
  ['servers.gamma.cpu', 'no instance has the host name "gamma"'],
  ['servers.api-12-us.cpu', 'no instance has the host name "api-12-us"'],
  ['apps.web.delta.cpu', 'no instance has the host name "delta"'],
  ['servers.web_1.cpu', '"web_1" could be shop/web_1, blog/web_1'],
])('%s matches nothing: %s', (name, cause) => {
  expect(match(name)).toContain(cause);
});

test("a push token settles a shared host name, and learns nothing of others' deployments", () => {
  expect(match('servers.web_1.cpu', 'blog')).toBe('blog/web/web_1/cpu');
  for (const name of ['shop.web.web_1.cpu', 'shpo.web.web_1.cpu', { deployment: 'shop', node: 'web' }])
    expect(match(name, 'blog')).toBe(OUT_OF_SCOPE());
  expect(match('servers.beta.cpu', 'blog')).toContain('no instance has the host name');
});
