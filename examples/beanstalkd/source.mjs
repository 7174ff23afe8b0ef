// A source that counts the jobs in one of beanstalkd's tubes. docs/plugins.md explains it.
import { connect } from 'node:net';
import { defineSource } from 'tidemark';

const COUNTED = { ready: ['ready'], reserved: ['reserved'], unfinished: ['ready', 'reserved'] };
const MOST_BYTES = 64 * 1024;

/** Sends one command, and gives the body of its answer, or undefined for NOT_FOUND. */
async function send(socket, command) {
  socket.write(`${command}\r\n`);
  let received = '';
  for await (const chunk of socket.setEncoding('latin1')) {
    received += chunk;
    if (received.length > MOST_BYTES) throw new Error('the answer is too long');
    const [head, status] = /^(.*)\r\n/.exec(received) ?? [];
    if (head === undefined) continue;
    if (status === 'NOT_FOUND') return undefined;
    if (!/^OK \d+$/.test(status)) throw new Error(`beanstalkd answered ${JSON.stringify(status.slice(0, 80))}`);
    if (received.length >= head.length + Number(status.slice(3))) return received.slice(head.length);
  }
  throw new Error('the connection closed before the answer was whole');
}

export default defineSource({
  name: 'beanstalkd',
  settings: {
    beanstalkd: { type: 'text', secret: true, description: "The server's HOST or HOST:PORT." },
    tube: { type: 'text', default: 'default', shown: true, description: 'The tube whose jobs are counted.' },
    jobs: {
      type: 'text',
      choices: Object.keys(COUNTED),
      default: 'unfinished',
      shown: true,
      description: 'Which jobs count: those that wait, those that workers hold, or both.',
    },
  },
  queue: ['active', 'added'],
  permission: 'deploy',
  addresses: ({ beanstalkd }) => [`tcp://${beanstalkd}`],

  async read({ beanstalkd, tube, jobs }, { resolve, signal }) {
    // The name goes into a command, so a line break in it would add another.
    if (!/^(?!-)[\w+/;.$()-]{1,200}$/.test(tube)) throw new Error(`${JSON.stringify(tube)} is not a tube's name`);
    const { hostname, port } = new URL(`tcp://${beanstalkd}`);
    const socket = connect({ host: await resolve(hostname), port: Number(port || 11300), signal });
    const stats = await send(socket, `stats-tube ${tube}`);
    // beanstalkd drops a tube that has no jobs and no clients, so this is a true zero.
    if (stats === undefined) return { waiting: 0, active: 0, added: 0 };
    const stat = (key) => {
      const found = new RegExp(`^${key}: (\\d+)$`, 'm').exec(stats);
      if (!found) throw new Error(`the answer has no ${key}`);
      return Number(found[1]);
    };
    const count = (state) => (COUNTED[jobs].includes(state) ? stat(`current-jobs-${state}`) : 0);
    const added = stat('total-jobs') - stat('current-jobs-delayed');
    return { waiting: count('ready'), active: count('reserved'), added: Math.max(0, added) };
  },
});
