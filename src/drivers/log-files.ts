import { closeSync, copyFileSync, openSync, readSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import type { DeploymentRef } from '../model/sample.js';

const ROTATE_AT_BYTES = 10 * 1024 * 1024;

export function logFolder(dataDir: string, { tenant, deployment }: DeploymentRef): string {
  return join(dataDir, 'logs', tenant, deployment);
}

export function instanceLogFile(dataDir: string, ref: DeploymentRef & { instance: string }): string {
  return join(logFolder(dataDir, ref), `${ref.instance}.log`);
}

export function sizeOf(file: string): number {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0;
}

/** Up to the last `mostBytes` of a file, and nothing from before `from`. Empty where there is no file. */
export function readTail(file: string, mostBytes: number, from = 0): string {
  const size = sizeOf(file);
  const start = Math.max(from, size - mostBytes);
  if (start >= size) return '';
  const buffer = Buffer.alloc(size - start);
  const handle = openSync(file, 'r');
  try {
    return buffer.toString('utf8', 0, readSync(handle, buffer, 0, buffer.length, start));
  } finally {
    closeSync(handle);
  }
}

/** Copies and truncates, since the process holds the file open and knows nothing of this. */
export function rotateIfLarge(file: string): void {
  if (sizeOf(file) < ROTATE_AT_BYTES) return;
  try {
    copyFileSync(file, `${file}.1`);
  } finally {
    // On a full disk the copy fails, and this is what makes room.
    truncateSync(file);
  }
}

/** Holds what an execution's commands leave for a restarted server to find. It goes when the execution ends. */
export function runFolder(dataDir: string, executionId: string): string {
  return join(dataDir, 'runs', executionId);
}
