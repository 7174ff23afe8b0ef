import { createServer, type Server, type Socket } from 'node:net';
import { LIMITS } from '../../model/limits.js';
import { NEWLINE } from '../formats/cursor.js';

/** Well past the five minutes at which the slowest agents report. */
const SILENCE_MS = 1_800_000;

interface TcpListener {
  server: Server;
  close(): Promise<void>;
}

/** A larger chunk is not copied for the sake of the line that it completes; that line is passed on alone. */
const COPIED_BYTES = 16 * 1024;

/** Passes on whole lines. One past the limit is passed on cut short, for the parser to reject, and its rest skipped. */
export async function readLines(socket: Socket, onLines: (bytes: Buffer) => Promise<void>): Promise<void> {
  let partial: Buffer = Buffer.alloc(0);
  let skipping = false;
  // Reading stops while a batch is handled, so a sender that is too fast is slowed by TCP itself.
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    let rest: Buffer = chunk;
    const firstEnd = chunk.indexOf(NEWLINE) + 1;
    if (skipping) rest = chunk.subarray(firstEnd || chunk.length);
    else if (partial.length > 0 && (firstEnd === 0 || chunk.length < COPIED_BYTES))
      rest = Buffer.concat([partial, chunk]);
    else if (partial.length > 0) {
      await onLines(Buffer.concat([partial, chunk.subarray(0, firstEnd)]));
      rest = chunk.subarray(firstEnd);
    }
    if (skipping && firstEnd === 0) continue;
    const end = rest.lastIndexOf(NEWLINE) + 1;
    skipping = rest.length - end > LIMITS.lineBytes;
    partial = Buffer.from(rest.subarray(skipping ? rest.length : end));
    if (skipping || end > 0) await onLines(skipping ? rest : rest.subarray(0, end));
  }
  // Reached only when the sender closed in good order, so a line cut off by a crash is not read as a shorter number.
  if (partial.length > 0) await onLines(partial);
}

/** A TCP server for a protocol in which only the sender speaks, such as Graphite's. Past the limit it can only hang up. */
export function tcpListener(
  read: (socket: Socket) => Promise<void>,
  onError: (error: unknown) => void,
  noteRefusal: (cause: string) => void,
): TcpListener {
  const sockets = new Set<Socket>();
  const server = createServer({ keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket);
    socket.setTimeout(SILENCE_MS, () => socket.destroy(new Error(`it was silent for ${SILENCE_MS / 1000} s`)));
    read(socket)
      .catch(onError)
      .finally(() => sockets.delete(socket));
  });
  server.maxConnections = LIMITS.connections;
  server.on('drop', () => noteRefusal(`the port is at its limit of ${LIMITS.connections} connections`));
  return {
    server,
    close() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
