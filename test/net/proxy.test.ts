import { describe, expect, test } from 'vitest';
import { factsOf, unanswered } from '../../src/drivers/driver.js';
import { freePort } from '../../src/net/listen.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { sendThrough } from '../../src/net/proxy.js';
import { proxyFromEnvironment } from '../../src/net/proxy-choice.js';
import { noNames, startProxy } from '../support/proxy.js';
import { SERVER_PAIR, startStandIn } from '../support/stand-in.js';

const { signal } = new AbortController();

function get(proxy: string, url: string, { looksUp = true, deny = [], resolver = noNames } = {}) {
  const request = { method: 'GET', url, timeout: 5, trust: SERVER_PAIR.cert, signal };
  return sendThrough({ url: new URL(proxy), looksUp }, new OutboundPolicy({ deny }, resolver), request);
}

describe.each(['http', 'https', 'socks5'])('a %s proxy', (scheme) => {
  test('carries TLS and plain requests under its login, and the certificate is still checked', async () => {
    const proxy = await startProxy(scheme, 'me:p%40ss@');
    const [secure, plain] = [await startStandIn(() => 7, { tls: { requestCert: false } }), await startStandIn(() => 8)];
    const named = (name) => secure.url.replace('127.0.0.1', name);
    expect((await get(proxy.url, named('api.test'))).text).toBe('7');
    expect((await get(proxy.url, plain.url)).text).toBe('8');
    expect(proxy.asked).toEqual([named('api.test'), plain.url].map((url) => new URL(url).host));
    expect(plain.requests[0].headers).not.toHaveProperty('proxy-authorization');
    for (const name of ['other.test', '127.0.0.2'])
      await expect(get(proxy.url, named(name))).rejects.toThrow('altnames');
    await get(proxy.url, plain.url.replace('127.0.0.1', '[::1]'));
    expect(proxy.asked.at(-1)).toMatch(/^(\[::1\]|0{31}1):\d+$/);
  });

  test('that refuses is named without its password, and nothing was sent', async () => {
    const { url } = await startProxy(scheme, 'me:marked@');
    const closed = `https://api.test:${await freePort()}`;
    for (const [proxy, cause] of [
      [url.replace('marked', 'marked-wrong'), /: it did not accept the login$/],
      [url.replace('me:marked@', ''), /: it asks for a login$/],
      [url, /: it (answered 502|did not connect: the connection was refused)$/],
    ]) {
      const error = unanswered('the cluster', await get(proxy, closed).catch((thrown) => thrown));
      expect([error.message, factsOf(error).unchanged]).toEqual([expect.stringMatching(cause), true]);
      expect(error.message).not.toContain('marked');
    }
  });
});

test('the proxy and the host both pass the outbound policy', async () => {
  const [proxy, target] = [await startProxy('http'), await startStandIn(() => 7, { tls: { requestCert: false } })];
  const url = target.url.replace('127.0.0.1', 'api.test');
  const resolver = async () => [{ address: '127.0.0.2', family: 4 }];
  await expect(get(proxy.url, url, { deny: ['127.0.0.1'] })).rejects.toThrow(/the proxy .* refused by the outbound/);
  await expect(get(proxy.url, url, { deny: ['127.0.0.2'], resolver })).rejects.toThrow('api.test is 127.0.0.2, which');
  await expect(get(proxy.url, url, { looksUp: false })).rejects.toThrow('cannot judge api.test');
  expect(proxy.asked).toEqual([]);
  expect((await get(proxy.url, url, { looksUp: false, resolver })).text).toBe('7');
  expect(proxy.asked).toEqual([`127.0.0.2:${new URL(url).port}`]);
});

test.each([
  ['k.corp.test', '', true],
  ['localhost', '', false],
  ['127.1.2.3', '', false],
  ['[::1]', '', false],
  ['k.corp.test', 'a, *', false],
  ['k.corp.test', 'Corp.test', false],
  ['corp.test', 'corp.test', false],
  ['corp.test', '.corp.test,*.corp.test', true],
  ['k.corp.test', '*.corp.test', false],
  ['kcorp.test', 'corp.test', true],
  ['corp.test', 'corp.test:443', false],
  ['corp.test:6443', 'corp.test:443', true],
  ['192.0.2.7', '192.0.2.0/24', false],
  ['192.0.2.7', '2.7,192.0.3.0/24,192.0.2.7:80', true],
  ['192.0.2.7', '192.0.2.7:443', false],
  ['[2001:db8::1]', '2001:db8:0::1', false],
  ['[2001:db8::1]:6443', '[2001:db8::1]:6443', false],
])('%s with NO_PROXY=%s goes through the proxy: %s', (host, NO_PROXY, isProxied) => {
  const proxy = proxyFromEnvironment(`https://${host}`, {
    https_proxy: 'proxy.test:3128',
    HTTP_PROXY: 'other',
    NO_PROXY,
  });
  expect(proxy?.href).toBe(isProxied ? 'http://proxy.test:3128/' : undefined);
});
