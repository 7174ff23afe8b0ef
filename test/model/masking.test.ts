import { expect, test } from 'vitest';
import { Masker } from '../../src/model/masking.js';
import { maskSecrets, withSecrets } from '../../src/model/secret-text.js';
import { displayUrl } from '../../src/net/request.js';
import { quote } from '../../src/util/text.js';

const bytes = (text, spell) => [...Buffer.from(text)].map(spell).join('');
const hex = (byte) => byte.toString(16).padStart(2, '0');
const asciiJson = (text) => text.replace(/[^ -~]|["\\]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
const html = (text) => text.replace(/[&<>"']/g, (c) => ({ '&': '&amp;', '<': '&lt;' })[c] ?? `&#${c.charCodeAt(0)};`);
const ENCODINGS = {
  plain: (text) => text,
  json: JSON.stringify,
  twice: (text) => JSON.stringify(JSON.stringify(text)),
  asciiJson,
  percent: encodeURIComponent,
  percentTwice: (text) => encodeURIComponent(encodeURIComponent(text)),
  everyByte: (text) => bytes(text, (byte) => `%${hex(byte)}`),
  form: (text) => new URLSearchParams({ k: text }).toString().slice(2),
  html,
  htmlInJson: (text) => asciiJson(html(text)),
  shell: (text) => `'${text.replaceAll("'", `'\\''`)}'`,
  octal: (text) => bytes(text, (byte) => `\\${byte.toString(8).padStart(3, '0')}`),
  hex: (text) => bytes(text, hex).toUpperCase(),
  dump: (text) => bytes(text, (byte) => ` ${hex(byte)}`),
  base64: (text) => Buffer.from(text).toString('base64'),
  base64url: (text) => Buffer.from(text).toString('base64url'),
  basic1: (text) => Buffer.from(`:${text}`).toString('base64'),
  basic2: (text) => Buffer.from(`u:${text}\n`).toString('base64'),
  wrapped: (text) => Buffer.from(text).toString('base64').replace(/.{5}/g, '$&\n'),
};

function* randomSecrets(count) {
  let seed = 7;
  const below = (most) => {
    seed = (seed * 48271) % 2147483647;
    return seed % most;
  };
  const alphabet = [...`abcdefnrtuxyzABCXYZ0123456789 /+=&<>"'%\\$-_:@?#é漢😀`];
  for (let made = 0; made < count; made++)
    yield `K${Array.from({ length: 6 + below(50) }, () => alphabet[below(alphabet.length)]).join('')}7`;
}

test.each(Object.entries(ENCODINGS))('a secret is masked when written as %s', (_name, encode) => {
  for (const secret of randomSecrets(60)) {
    // What may stay is quotes, and the base64 characters that it shares with its neighbours.
    expect(maskSecrets(`got [${encode(secret)}] back`, [secret]), secret).toMatch(
      /^got \[[^*]{0,4}\*\*\*[^*]{0,6}\] back$/,
    );
  }
});

test.each([
  ['UTF-8 read as Latin-1', (text) => Buffer.from(text).toString('latin1')],
  ['Latin-1 read as UTF-8', (text) => Buffer.from(text, 'latin1').toString()],
  ['Latin-1 escapes', (text) => text.replace(/[^ -~]/g, (c) => `\\x${hex(c.charCodeAt(0))}`)],
  ['coloured', (text) => text.replace(/\d/g, '\x1b[01;31m\x1b[K$&\x1b[m\x1b[K')],
])('a secret is masked when it is %s', (_name, encode) => {
  for (const secret of ['pä5Kq!ö2Lx', 'Grüße-9Kq7ä2Lx'])
    expect(maskSecrets(`got [${encode(secret)}] back`, [secret])).toBe('got [***] back');
});

test('every cut of a secret is masked', () => {
  const secret = 'x9Kq2mV7pLw4Zr8TnB3cY6hD';
  const { mask } = new Masker([secret]);
  for (let start = 0; start + 8 <= secret.length; start++)
    for (let end = start + 8; end <= secret.length; end++)
      expect(mask(`a (${secret.slice(start, end)}) b`)).toBe('a (***) b');
  expect(['is x9Kq…', 'is x9Kq2... or', '…Y6hD is', 'cY6hD is', 'it is x9Kq'].map(mask)).toEqual([
    'is ***…',
    'is ***... or',
    '…*** is',
    '*** is',
    'it is ***',
  ]);
  expect(maskSecrets('got supersec, and retvalue', ['supersecretvalue'])).toBe('got ***, and ***');
  expect(mask(quote(`${'-'.repeat(75)}${secret}`))).toMatch(/-\*\*\*…"$/);
});

test('each part of a secret address is masked by itself', () => {
  const url = 'HTTPS://bot:pass@Vault.Corp:443/a/../hooks/T0K3N?wait=true&sig=a1b2#x';
  const texts = [`${displayUrl(url)} answered`, 'ENOTFOUND vault.corp', 'Cannot POST /hooks/T0K3N', 'bad sig a1b2 !'];
  expect(texts.map(new Masker([url]).mask)).toEqual([
    'https://*** answered',
    'ENOTFOUND ***',
    'Cannot POST ***',
    'bad sig *** !',
  ]);
  expect(maskSecrets('Basic Ym90OnBhc3M=', [url])).toBe('Basic ***');
  expect(maskSecrets('pin 4711, or "abcd"', ['{"pin": 4711, "key": "abcd"}'])).toBe('pin ***, or "***"');
});

test('ordinary messages are left as they are', () => {
  const secrets = ['https://hooks.slack.com/services/T0/B0/x9Kq2mV7?wait=true', 'production-db-password', 'test', 'on'];
  const { mask } = new Masker([...secrets, '', ' ']);
  for (const text of [
    'https://example.org/services answered true',
    'production is done: a late start, and a wrong password',
    'scaled web from 2 to 8 (100% of C:\\new & more)… é',
  ])
    expect(mask(text)).toBe(text);
  expect(mask('it is on')).toBe('it is ***');
});

test("a key's body is masked, and the words of its labels are not", () => {
  const body = 'MIIBszCCAVmgAwIBAgIUX0b9kq3Zr7';
  const pems = ['CERTIFICATE', 'OPENSSH PRIVATE KEY'].map(
    (kind) => `-----BEGIN ${kind}-----\n${body}\n-----END ${kind}-----\n`,
  );
  for (const message of ['self-signed certificate', 'not an openssh private key'])
    expect(maskSecrets(message, pems)).toBe(message);
  expect(maskSecrets(pems[0], pems)).toBe('-----BEGIN CERTIFICATE-----\n***\n-----END CERTIFICATE-----\n');
});

test('a large or repetitive secret is masked in a large text', () => {
  const large = [...randomSecrets(3000)].join('');
  expect(maskSecrets(`<${large.slice(5000, 9000).toWellFormed()}>`, [large])).toMatch(/^<.?\*\*\*.?>$/);
  expect(new Masker(['a'.repeat(5000), `${'a'.repeat(20)}b`]).mask(`${'a'.repeat(100_000)}!`)).toBe('***!');
});

test('an error keeps its class, and nothing that a log would show of it holds the secret', async () => {
  const error = await withSecrets(
    { url: { get_secret: 'k' } },
    async () => 'not an address 12345',
    async ({ url }) => {
      try {
        new URL(url);
      } catch (cause) {
        throw new AggregateError([cause, new DOMException(url)], `bad ${url}`, { cause });
      }
    },
  ).catch((thrown) => thrown);
  expect([error.message, error.cause.input, error.errors[1].message]).toEqual(['bad ***', '***', '***']);
  expect(error.stack).not.toContain('12345');
});
