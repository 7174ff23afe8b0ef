import { once } from 'node:events';
import { connect } from 'node:net';
import { send } from '../../net/request.js';
import { messageOf } from '../../util/errors.js';
import type { HealthSpec } from './definition.js';

/** Says what is wrong with the service on a loopback port, or nothing where it is healthy. */
export async function checkHealth({ path, timeout }: HealthSpec, port: number): Promise<string | undefined> {
  try {
    if (path === undefined) {
      const socket = connect({ host: '127.0.0.1', port, timeout: timeout * 1000 });
      socket.on('timeout', () => socket.destroy(new Error(`no connection within ${timeout} s`)));
      await once(socket, 'connect');
      socket.destroy();
      return undefined;
    }
    const { status } = await send({
      method: 'GET',
      url: `http://127.0.0.1:${port}${path}`,
      headers: { connection: 'close' },
      timeout,
    });
    return status < 400 ? undefined : `${path} answered ${status}`;
  } catch (error) {
    return messageOf(error);
  }
}
