import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Call, Route } from '../route.js';

/** The same folder from src/ and from dist/. */
const FOLDER = new URL('../../../dist/console/', import.meta.url);
const FILES = ['index.html', 'main.js', 'main.css', 'icon.svg'];

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-frame-options': 'DENY',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
  vary: 'accept-encoding',
};

interface BuiltFile {
  plain: Buffer;
  zipped: Buffer;
  etag: string;
}

const loaded = new Map<string, BuiltFile>();

async function load(name: string): Promise<BuiltFile> {
  const plain = await readFile(new URL(name, FOLDER)).catch(() => {
    throw new TidemarkError('not_found_error', 'the console is not built; run "npm run build"');
  });
  const etag = `W/"${createHash('sha256').update(plain).digest('base64url')}"`;
  const file = { plain, zipped: await promisify(gzip)(plain), etag };
  loaded.set(name, file);
  return file;
}

async function serveFile({ http }: Call, name: string): Promise<Buffer> {
  if (!FILES.includes(name)) throw new TidemarkError('not_found_error', `the console has no file ${quote(name)}`);
  const { plain, zipped, etag } = loaded.get(name) ?? (await load(name));
  http.set({ ...HEADERS, etag });
  http.type = extname(name);
  http.status = 200;
  if (http.fresh) http.status = 304;
  if (http.acceptsEncodings('gzip', 'identity') !== 'gzip') return plain;
  http.set('content-encoding', 'gzip');
  return zipped;
}

export const consoleFileRoutes: Route[] = [
  {
    method: 'GET',
    path: '/',
    summary: "Read the console's page",
    reply: 'text/html',
    handle: (call) => serveFile(call, 'index.html'),
  },
  {
    method: 'GET',
    path: '/console/:file',
    summary: "Read one of the console's files",
    reply: '*/*',
    handle: (call) => serveFile(call, call.param('file')),
  },
];
