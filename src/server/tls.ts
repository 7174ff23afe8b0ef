import { X509Certificate } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { isListed, rangeList } from '../net/outbound.js';
import { readTextFile } from '../readers/decode.js';
import { messageOf } from '../util/errors.js';
import type { Config } from './config.js';

export interface Certificate {
  /** What a client that does not know the issuer is given to trust. */
  file: string;
  /** Reads the files afresh, and throws where they do not make a pair. */
  read(): { cert: string; key: string };
}

const DAY_MS = 86_400_000;
/** The longest that Apple's systems accept. */
const VALID_DAYS = 825;
const RENEW_DAYS = 30;
const LOOPBACK = rangeList(['127.0.0.0/8', '::1']);

export function isLoopback(host: string): boolean {
  return host === 'localhost' || isListed(LOOPBACK, host);
}

function pairIn(file: string, keyFile: string): Certificate {
  return {
    file,
    read() {
      const pair = { cert: readTextFile(file, 2 ** 20), key: readTextFile(keyFile, 2 ** 20) };
      try {
        createSecureContext(pair);
      } catch (error) {
        throw new Error(`${file} and ${keyFile} are not a PEM certificate and its key: ${messageOf(error)}`);
      }
      return pair;
    },
  };
}

function stillServes(certificate: Certificate, names: string[]): boolean {
  if (!existsSync(certificate.file)) return false;
  const parsed = new X509Certificate(readTextFile(certificate.file, 2 ** 20));
  return (
    Date.parse(parsed.validTo) > Date.now() + RENEW_DAYS * DAY_MS &&
    names.every((name) => (isIP(name) ? parsed.checkIP(name) : parsed.checkHost(name)))
  );
}

/** Clients keep a copy, so it is made again only when it nears its end or lacks a name that was asked for. */
async function generated({ host, public_url, tls_names }: Config, ownDir: string): Promise<Certificate> {
  const folder = join(ownDir, 'tls');
  const [file, keyFile] = [join(folder, 'server.crt'), join(folder, 'server.key')];
  const certificate = pairIn(file, keyFile);
  const publicHost = public_url === undefined ? [] : [new URL(public_url).hostname.replace(/^\[|\]$/g, '')];
  const ownHost = host === '0.0.0.0' || host === '::' ? [] : [host];
  const asked = ['localhost', '127.0.0.1', ...ownHost, ...publicHost, ...tls_names];
  if (stillServes(certificate, asked)) return certificate;

  const addresses = Object.values(networkInterfaces())
    .flatMap((each) => each ?? [])
    .filter(({ scopeid }) => !scopeid)
    .map(({ address }) => address);
  const altNames = [...new Set([...asked, hostname(), ...addresses])].map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );
  const { generate } = await import('selfsigned');
  const made = await generate([{ name: 'commonName', value: 'Tidemark' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() - DAY_MS),
    notAfterDate: new Date(Date.now() + (VALID_DAYS - 1) * DAY_MS),
    extensions: [
      { name: 'basicConstraints', cA: false },
      { name: 'extKeyUsage', serverAuth: true },
      { name: 'subjectAltName', altNames },
    ],
  });
  mkdirSync(folder, { recursive: true });
  writeFileSync(keyFile, made.private, { mode: 0o600 });
  writeFileSync(`${file}.new`, `${made.cert}\n`);
  renameSync(`${file}.new`, file);
  return certificate;
}

/** Undefined for plain HTTP, which beyond loopback needs the operator's word that a proxy ends TLS. */
export async function certificateFor(config: Config, ownDir: string): Promise<Certificate | undefined> {
  if (config.tls_cert_file !== undefined) return pairIn(config.tls_cert_file, config.tls_key_file as string);
  return config.tls || !(isLoopback(config.host) || config.behind_proxy) ? generated(config, ownDir) : undefined;
}
