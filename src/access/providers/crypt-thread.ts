// The crypt schemes are pure JavaScript and take up to seconds, so they run off the loop that policies tick on.
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

export type CryptJob = { password: string; salt: string } & (
  | { scheme: 'bcrypt' | 'des' }
  | { scheme: 'sha256' | 'sha512'; rounds: number }
);

/**
 * Ulrich Drepper's SHA-crypt, digest only. The thread gets it as text, so it may use nothing from outside.
 * The unixcrypt package cannot replace it: 3.0.4 refuses salts with `_` or `-`, and gives a wrong digest when the
 * password's length is a multiple of the digest's.
 */
function shaCrypt(crypto: typeof import('node:crypto'), job: Extract<CryptJob, { rounds: number }>): string {
  const hash = (parts: Buffer[]): Buffer => crypto.createHash(job.scheme).update(Buffer.concat(parts)).digest();
  const [password, salt, nothing] = [Buffer.from(job.password), Buffer.from(job.salt), Buffer.alloc(0)];
  const alternate = hash([password, salt, password]);
  const opening: Buffer[] = [password, salt, Buffer.alloc(password.length, alternate)];
  for (let bits = password.length; bits > 0; bits >>= 1) opening.push(bits & 1 ? alternate : password);
  let digest = hash(opening);
  const key = Buffer.alloc(password.length, hash(Array(password.length).fill(password)));
  const seasoning = Buffer.alloc(salt.length, hash(Array(16 + digest.readUInt8(0)).fill(salt)));
  for (let round = 0; round < job.rounds; round++) {
    const middle = [round % 3 ? seasoning : nothing, round % 7 ? key : nothing];
    digest = hash(round % 2 ? [key, ...middle, digest] : [digest, ...middle, key]);
  }

  // Each group of output takes a byte from each third of the digest, in an order that turns from group to group.
  const third = Math.floor(digest.length / 3);
  const turn = job.scheme === 'sha256' ? 2 : 1;
  const groups = Array.from({ length: third }, (_, group) =>
    [0, 1, 2].map((place) => group + third * ((place + group * turn) % 3)),
  );
  groups.push(job.scheme === 'sha256' ? [31, 30] : [63]);
  const alphabet = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
  let text = '';
  for (const group of groups) {
    const value = group.reduce((sum, index) => (sum << 8) | digest.readUInt8(index), 0);
    for (let place = 0; place <= group.length; place++) text += alphabet[(value >> (6 * place)) & 63];
  }
  return text;
}

const THREAD = `
const { parentPort, workerData } = require('node:worker_threads');
const shaCrypt = ${shaCrypt};
parentPort.on('message', (job) => {
  if (job.scheme === 'bcrypt') parentPort.postMessage(require(workerData.bcrypt).hashSync(job.password, job.salt));
  else if (job.scheme === 'des') parentPort.postMessage(require(workerData.des)([...Buffer.from(job.password)], job.salt));
  else parentPort.postMessage(shaCrypt(require('node:crypto'), job));
});`;

let thread: Worker | undefined;
/** In the order sent, which is the order answered. */
const waiting: { resolve(hash: string): void; reject(error: Error): void }[] = [];

function startThread(): Worker {
  const { resolve } = createRequire(import.meta.url);
  const workerData = { bcrypt: resolve('bcryptjs'), des: resolve('unix-crypt-td-js') };
  const worker = new Worker(THREAD, { eval: true, execArgv: [], workerData });
  worker.on('message', (hash: string) => {
    waiting.shift()?.resolve(hash);
    if (waiting.length === 0) worker.unref();
  });
  worker.on('error', (error) => {
    thread = undefined;
    for (const { reject } of waiting.splice(0)) reject(error);
  });
  return worker;
}

/** Resolves to text that ends with the digest. One thread serves all, so a flood of logins takes one core at most. */
export function crypt(job: CryptJob): Promise<string> {
  return new Promise((resolve, reject) => {
    thread ??= startThread();
    thread.ref();
    thread.postMessage(job);
    waiting.push({ resolve, reject });
  });
}
