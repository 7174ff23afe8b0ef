import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';

/** Some servers compress though they were not asked to. No text begins with gzip's two bytes. */
export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

export function unzip(bytes: Buffer, mostBytes = 2 ** 24): Promise<Buffer> {
  return promisify(gunzip)(bytes, { maxOutputLength: mostBytes }).catch((error: NodeJS.ErrnoException) => {
    const isLarge = error.code === 'ERR_BUFFER_TOO_LARGE';
    throw new Error(
      isLarge ? `the answer is larger than ${mostBytes} bytes` : `the answer is bad gzip: ${error.message}`,
    );
  });
}
