// One server that stands for every instance that `polls` scrapes.
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { nextValue } from './fleet.mjs';

/** It shares the cores with the server under test, so it works on Node's bare handles, without a stream for each connection. */
export async function startTarget(kept, port = 0) {
  const target = { scrapes: 0 };
  const server = createServer();
  await once(server.listen({ host: '127.0.0.1', port, backlog: 4096 }), 'listening');
  server._handle.onconnection = (error, handle) => {
    if (error) return;
    handle.onread = (request) => {
      if (request) {
        const body = `cpu ${nextValue()}\n`;
        const head = `HTTP/1.1 200 OK\r\nconnection: ${kept ? 'keep-alive' : 'close'}\r\ncontent-length: ${body.length}`;
        target.scrapes++;
        try {
          writeSync(handle.fd, `${head}\r\n\r\n${body}`);
        } catch {
          // The scrape has been given up, and the server counts that.
        }
      }
      if (!(request && kept)) handle.close();
    };
    handle.readStart();
  };
  return Object.assign(target, { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close() });
}
